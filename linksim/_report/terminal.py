"""Summaries, progress and warnings on the terminal. Users' text is never read as markup."""

import os
import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager
from datetime import timedelta
from typing import Any

from numba.core import event
from rich import box
from rich.console import Console
from rich.progress import BarColumn, MofNCompleteColumn, TextColumn
from rich.progress import Progress as Bar
from rich.table import Table as RichTable
from rich.text import Text

from linksim._base.activity import doing, heartbeat, note_progress, note_speech
from linksim._base.jit import uncached
from linksim._base.printable import printable
from linksim._experiment.running.monte_carlo import Progress
from linksim._experiment.verdict.assumptions import short_form
from linksim._experiment.verdict.summary import Summary
from linksim._report.contents import tables_of
from linksim._report.tables import Table

_COLOURS = {"met": "green", "passed": "green", "undecided": "yellow", "missed": "red", "failed": "red"}
_MOST_REASONS, _MOST_REMARKS = 6, 3
_PIPE_WIDTH = 120


def new_console(**options: Any) -> Console:
    """Piped output is wide enough that no table is squeezed."""
    console = Console(highlight=False, markup=False, emoji=False, force_jupyter=False, **options)
    if not console.is_terminal:
        console.width = max(console.width, _PIPE_WIDTH)
    return console


def print_summary(summary: Summary, console: Console) -> None:
    if verdict := summary.get("verdict"):
        console.print(Text(verdict["headline"], f"bold {_COLOURS[verdict['status']]}"), soft_wrap=True)
        _print_assumptions(summary, console)
        for reason in verdict["reasons"][:_MOST_REASONS]:
            console.print(f"- {reason}", soft_wrap=True)
        if (more := len(verdict["reasons"]) - _MOST_REASONS) > 0:
            console.print(f"- and {more} more in the summary.")
        for remark in verdict.get("remarks", [])[:_MOST_REMARKS]:
            console.print(f"Remark: {remark}", soft_wrap=True)
    else:
        _print_assumptions(summary, console)
    if verdict and (count := len(summary["warnings"])):
        console.print(Text(f"Mind the {f'{count} warnings' if count > 1 else 'warning'} of this run.", "yellow"))
    print_tables(tables_of(summary), console)


def _print_assumptions(summary: Summary, console: Console) -> None:
    if assumptions := summary.get("assumptions"):
        console.print(Text(f"It assumes {', '.join(map(short_form, assumptions))}.", "dim"), soft_wrap=True)


def print_tables(tables: list[Table], console: Console) -> None:
    for table in tables:
        console.print(Text(printable(f"\n{table.title}"), "bold"))
        if table.rows:
            drawn = RichTable(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, collapse_padding=True)
            for name in table.rows[0]:
                drawn.add_column(Text(printable(name)), overflow="fold")
            for row in table.rows:
                drawn.add_row(
                    *(
                        Text(printable(cell), _COLOURS.get(cell, "") if name == "Verdict" else "")
                        for name, cell in row.items()
                    )
                )
            console.print(drawn)
        if table.note:
            console.print(printable(table.note), soft_wrap=True)


class _CompileNotice(event.Listener):
    def __init__(self, console: Console) -> None:
        self._console, self._said, self._process = console, False, os.getpid()

    def on_start(self, started: Any) -> None:
        if not self._said and os.getpid() == self._process:
            self._said = True
            kept = "Set NUMBA_CACHE_DIR to a writable folder to keep them." if uncached else "Later runs reuse them."
            self._console.print(f"Compiling kernels, which can take a minute. {kept}", soft_wrap=True)

    def on_end(self, ended: Any) -> None:
        """Nothing to say."""


@contextmanager
def progress_display(shown: bool) -> Iterator[Progress]:
    """A bar on a terminal, and a line every few seconds in a log. Both go to standard error."""
    if not shown:
        yield lambda label, done, total: None
        return
    console = new_console(file=sys.stderr)
    columns = TextColumn("{task.description}"), BarColumn(), MofNCompleteColumn(), TextColumn("{task.fields[rate]}")
    # It is redrawn by its callers and not by a thread, so that forking workers stays safe.
    bar = Bar(*columns, console=console, transient=True, auto_refresh=False, redirect_stdout=False)
    task = bar.add_task("Starting", total=None, rate="")
    began = time.monotonic()

    def update(label: str, done: int, total: int) -> None:
        nonlocal began
        began = began if done else time.monotonic()
        speed = done / max(time.monotonic() - began, 1e-3)
        unit = "points" if label.startswith("Mapping") else "trials"
        rate = f"{speed:,.0f} {unit}/s, {timedelta(seconds=round((total - done) / speed))} left" if done else ""
        bar.update(task, description=label, completed=done, total=total, rate=rate)
        note_progress(f"{label}: {done:,} of {total:,} {unit}")
        if console.is_terminal:
            bar.start()
            bar.refresh()
            note_speech()
        elif (label, done) == ("Resuming", 0):
            console.print("Resuming from saved trials.")

    try:
        with (
            event.install_listener("numba:compile", _CompileNotice(console)),
            doing("Preparing the first trial"),
            heartbeat(),
        ):
            yield update
    finally:
        if console.is_terminal:
            bar.stop()
