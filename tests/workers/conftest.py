import pytest

from tests.workers.processes import launch


@pytest.fixture
def grid(tmp_path):
    """A function that writes a grid file, given what follows its first line."""

    def write(text, name="grid.toml"):
        (tmp_path / name).write_text(f"[[grid]]\n{text}\n", encoding="utf-8")
        return tmp_path / name

    return write


@pytest.fixture
def spawn():
    """A function that starts a command in a process, which does not outlive the test."""
    started = []

    def start(*arguments, **options):
        started.append(launch(*arguments, **options))
        return started[-1]

    yield start
    for process in started:
        process.kill()
        process.communicate()
