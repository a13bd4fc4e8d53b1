"""Users' TOML files, and the lines on which their keys stand."""

import tomllib
from collections.abc import Sequence
from contextlib import suppress
from typing import Any, NamedTuple

from policystore.errors import InputError
from policystore.files.text import decode, read_file


class Toml(NamedTuple):
    lines: list[str]
    document: dict[str, Any]

    @classmethod
    def read(cls, source: str, largest: int, example: str) -> "Toml":
        """`example` shows a text and a list, for the message if the file cannot be parsed."""
        lines = decode(source, read_file(source, largest)).replace("\xa0", " ").splitlines()
        try:
            return cls(lines, tomllib.loads("\n".join(lines)))
        except (ValueError, RecursionError) as error:
            cause = str(error).replace("at end of document", f"at the end of line {len(lines)}")
            raise InputError(
                f"{source} is not valid TOML ({cause}); put text in straight quotes and lists in "
                f"brackets, as in {example}"
            ) from None

    def line_of(self, keys: Sequence[str]) -> int:
        """The line that gives this key of these tables: the last before which it is absent."""
        for at in reversed(range(len(self.lines)) if keys else ()):
            if keys[-1] in self.lines[at]:
                with suppress(tomllib.TOMLDecodeError):
                    table = tomllib.loads("\n".join(self.lines[:at]))
                    for key in keys[:-1]:
                        table = table.get(key, {})
                    if keys[-1] not in table:
                        return at + 1
        return 1
