"""An index table on disk: one long array, cut into shards. `index_layout` gives its order."""

from bisect import bisect_right
from collections.abc import Iterable, Iterator, Sequence
from functools import cached_property
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from policystore.designs import IndexSpec
from policystore.shards.container import (
    ShardFile,
    absolute,
    add_array,
    creating,
    damaged,
    opened,
    read_spec,
)
from policystore.shards.index_layout import KINDS, SHARD_ENTRIES, entries

Floats = NDArray[np.float64]

_SHARDS_KEPT = 8  # in memory, for single reads: a state reads one entry an arm


def write_shards(spec: IndexSpec, pieces: Iterable[Floats], folder: Path) -> tuple[Path, ...]:
    """Write a table that arrives in order, in pieces of any length."""
    paths = []
    for number, values in enumerate(_in_shards(pieces)):
        paths.append(folder / f"indices-{number:04}.h5")
        _write(paths[-1], spec, number * SHARD_ENTRIES, values)
    return tuple(paths)


def _in_shards(pieces: Iterable[Floats]) -> Iterator[Floats]:
    held: list[Floats] = []
    for piece in pieces:
        held.append(piece)
        if sum(map(len, held)) > SHARD_ENTRIES:
            values = np.concatenate(held)
            *full, rest = np.split(values, range(SHARD_ENTRIES, len(values), SHARD_ENTRIES))
            yield from full
            held = [rest]
    yield np.concatenate(held)


def _write(path: Path, spec: IndexSpec, first: int, values: Floats, harm: bool = False) -> None:
    with creating(path, spec.kind, spec.key, harm) as h5:
        h5.attrs["first"] = np.int64(first)
        add_array(h5, "indices", values)


class IndexTable:
    """The indices of one arm: `table[position]` is one, and `numpy.asarray(table)` is all.

    `files` are in order. A shard is checked whenever it is read into memory. No file stays open,
    and threads may share a table: at worst two of them read the same shard.
    """

    def __init__(self, files: Sequence[ShardFile], key: str | None = None) -> None:
        self.files = absolute(files)
        self._key = key
        self._kept: dict[int, Floats] = {}

    @cached_property
    def spec(self) -> IndexSpec:
        with opened(self.files[0], KINDS, self._key) as h5:
            return read_spec(self.files[0].path, h5, IndexSpec)

    def __len__(self) -> int:
        return self._starts[-1]

    def __getitem__(self, position: int) -> float:
        starts = self._starts
        if not 0 <= position < starts[-1]:
            raise IndexError(f"the table of {self.spec.key} has no entry {position}")
        number = bisect_right(starts, position) - 1
        return self._shard(number).item(position - starts[number])

    def __array__(self, dtype: object = None, copy: bool | None = None) -> Floats:
        values = np.empty(len(self))
        for number, start in enumerate(self._starts[:-1]):
            values[start : self._starts[number + 1]] = self._shard(number)
        return values

    def path_of(self, position: int) -> Path:
        """The shard that holds an entry."""
        return self.files[bisect_right(self._starts, position) - 1].path

    def verify(self) -> None:
        """Read every byte of every shard afresh."""
        fresh = IndexTable(self.files, self._key)
        for number in range(len(self.files)):
            fresh._shard(number)

    def export(self, path: Path, harm: bool = False) -> None:
        """Write the whole table as one file, marked if its user counts a harm first."""
        _write(Path(path), self.spec, 0, np.asarray(self), harm)

    def close(self) -> None:
        """Give back the memory of what has been read. The table can still be used."""
        self._kept = {}

    @cached_property
    def _starts(self) -> list[int]:
        """The position of each shard's first entry, and then the length of the table."""
        starts = [0]
        for file in self.files:
            with opened(file, KINDS, self.spec.key) as h5:
                first, length = int(h5.attrs["first"]), len(h5["indices"])
            if first != starts[-1]:
                raise damaged(file.path, f"starts at entry {first}, not {starts[-1]}")
            starts.append(first + length)
        if starts[-1] != entries(self.spec):
            raise damaged(file.path, f"ends after {starts[-1]} entries of {entries(self.spec)}")
        return starts

    def _shard(self, number: int) -> Floats:
        if (values := self._kept.get(number)) is None:
            file, (start, stop) = self.files[number], self._starts[number : number + 2]
            with opened(file, KINDS, self.spec.key) as h5:
                first, values = int(h5.attrs["first"]), h5["indices"][...]
            if (first, values.shape) != (start, (stop - start,)):
                raise damaged(file.path, "has been replaced by another part of the table")
            if not (values >= 0).all():
                raise damaged(file.path, "holds an index that is negative or not a number")
            self._kept = dict(list(self._kept.items())[1 - _SHARDS_KEPT :]) | {number: values}
        return values
