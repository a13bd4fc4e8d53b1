"""Progress on stderr: a bar on a terminal, and a line now and then in a log."""

import sys
import time
from typing import TYPE_CHECKING

import click

from policystore.cli.output import printable
from policystore.costs import format_seconds

if TYPE_CHECKING:
    import rich.progress

_LOG_EVERY = 5.0  # seconds


class ProgressDisplay:
    """A `Progress` that shows the latest piece of work, and clears itself when that ends."""

    def __init__(self) -> None:
        self._what = ""
        self._started = self._logged = 0.0
        self._done_at_start = 0
        self._bar: rich.progress.Progress | None = None

    def __call__(self, what: str, done: int, total: int) -> None:
        if done >= total:
            self.close()
            return
        now = time.monotonic()
        if what != self._what:
            self.close()
            self._what, self._started, self._logged, self._done_at_start = what, now, now, done
            if what.startswith(("solving", "waiting")) and not sys.stderr.isatty():
                click.echo(printable(what), err=True)
        elif not self._done_at_start:
            # The first unit includes compilation, so the rate is measured from its end.
            self._started, self._done_at_start = now, done
        state = f"{done / total:.0%}"
        if done > self._done_at_start:
            left = (now - self._started) * (total - done) / (done - self._done_at_start)
            state += f", {format_seconds(left)} left"
        if sys.stderr.isatty():
            self._draw(done / total, state)
        elif now - self._logged >= _LOG_EVERY:
            self._logged = now
            click.echo(f"{printable(what.partition(' (')[0])}: {state}", err=True)

    def _draw(self, share: float, state: str) -> None:
        if self._bar is None:
            from rich.console import Console
            from rich.progress import BarColumn, Progress, TextColumn
            from rich.table import Column

            self._bar = Progress(
                TextColumn("{task.description}", markup=False, table_column=Column()),
                BarColumn(20),
                TextColumn("{task.fields[state]}"),
                console=Console(stderr=True),
                transient=True,
                redirect_stdout=False,
            )
            self._bar.add_task(printable(self._what), total=1, state=state)
            self._bar.start()
        self._bar.update(self._bar.task_ids[0], completed=share, state=state)

    def close(self) -> None:
        if self._bar is not None:
            self._bar.stop()
        self._what, self._bar = "", None
