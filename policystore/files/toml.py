"""Users' TOML files, and the lines on which their keys stand."""

import re
import tomllib
from collections.abc import Sequence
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
            if "\\" in cause or "hex value" in cause:
                raise InputError(
                    f"{source} is not valid TOML ({cause}); put a text that has a backslash in "
                    "single quotes, as in '[A-Z]\\d{3}'"
                ) from None
            raise InputError(
                f"{source} is not valid TOML ({cause}); put text in straight quotes and lists in "
                f"brackets, as in {example}"
            ) from None

    def line_of(self, keys: Sequence[str]) -> int:
        """The line that gives this key of these tables.

        tomllib keeps no positions, so the key is marked with its line's number and parsed again.
        """
        if not keys:
            return 1
        as_key = re.compile(rf"""(?<![\w-]){re.escape(keys[-1])}(?=["']?\s*[=.\]])""")
        marked = (as_key.sub(rf"\g<0>-line-{at}", line) for at, line in enumerate(self.lines, 1))
        try:
            table = tomllib.loads("\n".join(marked))
        except tomllib.TOMLDecodeError:
            return 1
        for key in keys[:-1]:
            table = table.get(key, {})
        found = (name.partition(f"{keys[-1]}-line-") for name in table)
        return min((int(at) for before, _, at in found if at.isdecimal() and not before), default=1)
