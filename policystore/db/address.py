"""A database's address, kept so that its password cannot reach a message by accident."""

import re
from dataclasses import dataclass, field
from typing import Any
from urllib.parse import quote, urlencode

import psycopg
from psycopg.conninfo import conninfo_to_dict

from policystore.errors import DatabaseError

_DEFAULTS = {
    "application_name": "policystore",
    "connect_timeout": "10",
    # A lock held by a machine that has vanished is noticed within about half a minute.
    "keepalives_idle": "10",
    "keepalives_interval": "5",
    "keepalives_count": "3",
}


@dataclass(frozen=True)
class Address:
    """libpq's connection parameters. `str` gives a URL without the password."""

    parameters: dict[str, str] = field(repr=False)

    @classmethod
    def parse(cls, url: str) -> "Address":
        try:
            found = conninfo_to_dict(re.sub(r"^(postgres(?:ql)?)\+\w+:", r"\1:", url.strip()))
        except (psycopg.Error, UnicodeError):
            found = {}  # libpq's own message quotes the URL, password and all
        parameters = {key: str(value) for key, value in found.items()}
        # An unescaped @ or / in a password spills the rest of it into these parts.
        spilt = "@" in parameters.get("host", "") + parameters.get("dbname", "")
        if not parameters or spilt or not re.fullmatch("[0-9,]*", parameters.get("port", "")):
            raise DatabaseError(
                "the database URL is not valid; write postgresql://user:password@host:5432/name, "
                "with any @, / or % in the password as %40, %2F or %25"
            )
        return cls(parameters)

    def arguments(self) -> dict[str, Any]:
        """Keyword arguments for `psycopg.connect`."""
        return _DEFAULTS | self.parameters | {"client_encoding": "UTF8"}

    def connect(self, *, autocommit: bool = False) -> psycopg.Connection[Any]:
        return psycopg.connect(**self.arguments(), autocommit=autocommit)

    def __str__(self) -> str:
        rest = {key: value for key, value in self.parameters.items() if "password" not in key}
        place = f"{quote(rest.pop('user'), safe='')}@" if "user" in rest else ""
        if re.fullmatch(r"[\w.-]+", rest.get("host", "")):
            place += rest.pop("host") + (f":{rest.pop('port')}" if "port" in rest else "")
        name = quote(rest.pop("dbname", ""), safe="")
        query = urlencode(rest, safe="/", quote_via=quote)
        return f"postgresql://{place}/{name}{'?' if query else ''}{query}"


def reason(error: BaseException) -> str:
    """What the driver says went wrong, in one line, without the statement or its parameters."""
    cause = getattr(error, "orig", None) or error
    primary = cause.diag.message_primary if isinstance(cause, psycopg.Error) else None
    return primary or next(iter(str(cause).splitlines()), type(cause).__name__)
