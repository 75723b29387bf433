"""What commands print beside their results: progress as a bar on a terminal or as log lines, and notes."""

import sys
import time
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from typing import Any

from estimator.messages import Note, printable

LOG_INTERVAL = 15.0  # seconds between lines about one stage
_UNLOGGED = ("reading", "checks", "summary")  # so that bad input gives one message and nothing else


@contextmanager
def show_progress(quiet: bool) -> Iterator[Callable[[str, float | None], None] | None]:
    if quiet:
        yield None
    elif sys.stderr.isatty():
        from rich import progress
        from rich.console import Console

        columns = (
            progress.TextColumn("{task.description:<24}", markup=False),
            progress.BarColumn(),
            progress.TimeElapsedColumn(),
        )
        with progress.Progress(*columns, console=Console(stderr=True), transient=True) as bar:
            task = bar.add_task("", total=1.0)
            yield lambda stage, share: bar.update(
                task, description=_label(stage), completed=min(share or 0, 0.99)
            )
    else:
        yield _Log()


def _label(stage: str) -> str:
    return printable({"compile": "compiling", "least_squares": "least squares"}.get(stage, stage))


class _Log:
    def __init__(self) -> None:
        self._last: dict[str, float] = {}

    def __call__(self, stage: str, share: float | None) -> None:
        now = time.monotonic()
        if stage not in _UNLOGGED and now - self._last.get(stage, -LOG_INTERVAL) >= LOG_INTERVAL:
            self._last[stage] = now
            done = "" if share is None else f" ({share:.0%})"
            print(f"{time.strftime('%H:%M:%S')} {_label(stage)}{done}", file=sys.stderr, flush=True)


def tell(notes: Iterable[Note], quiet: bool = False) -> None:
    from estimator.reporting.plain import note_lines

    for line in [] if quiet else note_lines(notes):
        print(line, file=sys.stderr)


def print_frame(frame: Any, json: bool, left: int = 1) -> None:
    from estimator.files.json import to_json
    from estimator.reporting.plain import frame_table

    print(to_json(frame.to_dict("records")) if json else f"{frame_table(frame, left)}\n", end="")
