"""Threads that each take a band and follow the band before it, a tile behind."""

import math
import threading
from collections.abc import Sequence
from concurrent.futures import CancelledError

import numpy as np

from policystore.shards.parts import Step
from policystore.solver.encode import encode
from policystore.solver.layer import Layer
from policystore.solver.model import Model
from policystore.solver.plan import Band
from policystore.solver.sweep import sweep


class Pipeline:
    """The shared state of one solve. Bands must be started in order."""

    def __init__(self, model: Model, bands: Sequence[Band], mirrored: bool) -> None:
        self.model, self.bands, self.mirrored = model, bands, mirrored
        self.layer = Layer(model.spec.horizon, mirrored, model.spec.precision)
        self._reached = [math.inf] * len(bands)  # the lowest nB that each band has finished
        self._changed = threading.Condition()
        self._cancelled = False
        self._scratch = threading.local()

    def cancel(self) -> None:
        """Make every band give up after its present tile."""
        with self._changed:
            self._cancelled = True
            self._changed.notify_all()

    def solve_band(self, index: int) -> tuple[list[Step], int]:
        """The band's steps, last first, and how many of their states are ties."""
        band = self.bands[index]
        tiles, ties = [], 0
        for fronts in band.tiles():
            self._wait_for(index - 1, fronts.start)
            if index == 0:
                self._start(fronts)
            steps, tile_ties = self._solve_tile(band, fronts)
            tiles.append(steps)
            ties += tile_ties
            self._finish(index, fronts)
        return [_joined(pieces) for pieces in zip(*tiles, strict=True)], ties

    def _wait_for(self, index: int, n_b: int) -> None:
        with self._changed:
            self._changed.wait_for(
                lambda: self._cancelled or index < 0 or self._reached[index] <= n_b
            )
            if self._cancelled:
                raise CancelledError

    def _start(self, fronts: range) -> None:
        """Set the values at the horizon that the tile reads."""
        horizon = self.model.spec.horizon
        self._adjust(horizon, range(fronts.start, fronts.stop + (fronts.stop == horizon)))

    def _adjust(self, step: int, fronts: range) -> None:
        for n_b in range(fronts.start, min(fronts.stop, step + 1)):
            self.model.adjust(self.layer.block(step - n_b, n_b), step - n_b, n_b)

    def _finish(self, index: int, fronts: range) -> None:
        """Hand the tile on. After the last, mirror the blocks that the next band needs as well."""
        band, block = self.bands[index], self.layer.block
        self._adjust(band.bottom, fronts)
        last = fronts.start == band.floor
        if last and index + 1 < len(self.bands):
            for n_b in range(self.bands[index + 1].floor, band.floor):
                block(band.bottom - n_b, n_b)[...] = block(n_b, band.bottom - n_b).T
        with self._changed:
            self._reached[index] = 0 if last else fronts.start
            self._changed.notify_all()

    def _solve_tile(self, band: Band, fronts: range) -> tuple[list[Step], int]:
        model, layer = self.model, self.layer
        rows = band.steps, len(fronts), band.top - fronts.start
        marks = self._buffer("marks", (*rows, 2, fronts[-1] // 64 + 1), np.uint64)
        optimism = model.optimism(np.arange(band.top - 1, band.bottom - 1, -1), fronts)
        sweep(
            layer.values, layer.slots, layer.strides, band.top, fronts.start, model.chances_a,
            model.chances_b, model.tolerance, model.mix(band.bottom), optimism,
            marks.view(np.uint16),
        )  # fmt: skip
        runs = self._buffer("runs", (math.prod(rows) * (fronts.stop + 1),), np.int16)
        lengths = np.zeros(rows[:2], np.int32)
        previous = np.zeros(4, np.int64)
        ties = encode(marks, band.top, fronts.start, self.mirrored, runs, lengths, previous)
        ends = lengths.sum(axis=1).cumsum()
        pieces = np.split(runs[: ends[-1]].copy(), ends[:-1])
        return [Step(*each) for each in zip(pieces, lengths[:, ::-1], strict=True)], ties

    def _buffer(self, name: str, shape: tuple[int, ...], kind: type) -> np.ndarray:
        size = math.prod(shape)
        if len(getattr(self._scratch, name, ())) < size:
            setattr(self._scratch, name, np.empty(2 * size, kind))
        return getattr(self._scratch, name)[:size].reshape(shape)


def _joined(pieces: Sequence[Step]) -> Step:
    lengths = np.concatenate([piece.lengths for piece in pieces])
    return Step(np.concatenate([piece.runs for piece in pieces]), lengths[lengths > 0])
