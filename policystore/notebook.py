"""Progress in a Jupyter notebook."""

import sys
import time
from html import escape
from typing import Any

from policystore.progress import Progress, silent

_EVERY = 0.3  # seconds, which is also how long work must last to be shown


def usual_progress() -> Progress:
    """A bar if this is a notebook's kernel, and otherwise nothing."""
    ipython = sys.modules.get("IPython")
    return (
        _Bar(ipython.display.display)
        if ipython and hasattr(ipython.get_ipython(), "kernel")
        else silent
    )


class _Bar:
    """One line in the cell that is running, which is cleared when its work ends."""

    def __init__(self, display: Any) -> None:
        self._display = display
        self._line: Any = None
        self._drawn: float | None = None

    def __call__(self, what: str, done: int, total: int) -> None:
        now = time.monotonic()
        if done >= total:
            if self._line:
                self._line.update({"text/html": "", "text/plain": ""}, raw=True)
            self._line = self._drawn = None
        elif self._drawn is None:
            self._drawn = now
        elif now - self._drawn > _EVERY:
            bar = f'<progress value="{done}" max="{total}"></progress> {escape(what)}'
            shown = {"text/html": bar, "text/plain": f"{what}: {done / total:.0%}"}
            if self._line:
                self._line.update(shown, raw=True)
            else:
                self._line = self._display(shown, raw=True, display_id=True)
            self._drawn = now
