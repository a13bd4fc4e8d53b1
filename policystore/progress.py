"""How long work tells its caller how far it has got."""

from collections.abc import Callable

Progress = Callable[[str, int, int], None]
"""Called with what is being done, the units of work finished, and the units in all."""


def silent(what: str, done: int, total: int) -> None:
    """The `Progress` that shows nothing."""
