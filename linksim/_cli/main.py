"""The ``linksim`` command. Nothing heavy is imported until a command needs it."""

import gc
import io
import os
import sys
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Annotated, Any

import typer

from linksim._base.activity import heartbeat, note_speech
from linksim._base.allocator import reuse_freed_memory
from linksim._base.errors import InputError
from linksim._base.printable import printable
from linksim._base.version import VERSION
from linksim._cli import experiments, files
from linksim._cli.signals import stopping_on_signals

app = typer.Typer(
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    context_settings={"help_option_names": ["-h", "--help"]},
)
for _command in (
    experiments.budget,
    experiments.coverage,
    experiments.run,
    experiments.design,
    experiments.validate,
    experiments.calibrate,
    experiments.sweep,
    experiments.dataset,
):
    app.command(rich_help_panel="Simulate")(_command)
for _command in (files.scenarios, files.init, files.info, files.export, files.estimate):
    app.command(rich_help_panel="Files")(_command)


def _print_version(asked: bool) -> None:
    if asked:
        typer.echo(f"linksim {VERSION}")
        raise typer.Exit


@app.callback()
def _about(
    version: Annotated[
        bool, typer.Option("--version", callback=_print_version, is_eager=True, help="Show the version.")
    ] = False,
) -> None:
    """Simulate OFDM links that compute over the air and sense with one waveform. Try: linksim run paper"""


def _show_warning(message: Any, *_: Any, **__: Any) -> None:
    print(f"Warning: {printable(str(message))}", file=sys.stderr)
    note_speech()


@contextmanager
def explaining_faults() -> Iterator[None]:
    """Warnings become lines on standard error, and what the user can mend ends in a message and the exit status 2."""
    warnings.showwarning = _show_warning
    try:
        yield
    except (InputError, OSError) as error:
        print(f"Error: {printable(str(error))}", file=sys.stderr)
        raise SystemExit(2) from None
    except MemoryError as error:
        detail = f" ({error})" * bool(str(error))
        print(
            f"Error: there is not enough memory{detail}. Lower --workers or --save, or make the frame smaller.",
            file=sys.stderr,
        )
        raise SystemExit(2) from None


def main() -> None:
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # the workers use the cores; idle BLAS threads only burn them
    os.environ.setdefault("DASK_LOGGING__DISTRIBUTED", "critical")  # what Dask would log, linksim's messages say
    gc.set_threshold(700_000)  # start-up makes many objects and no garbage
    reuse_freed_memory()
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="replace")
    try:
        with explaining_faults(), stopping_on_signals(), heartbeat():
            app(prog_name="linksim")
    finally:
        gc.freeze()  # spares the exit a pass over them
