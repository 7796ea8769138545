"""The ``linksim`` command. Nothing heavy is imported until a command needs it."""

import gc
import io
import os
import signal
import sys
import threading
import warnings
from typing import Annotated, Any

import typer

from linksim._base.allocator import reuse_freed_memory
from linksim._base.errors import InputError
from linksim._base.version import VERSION
from linksim._cli import experiments, files

app = typer.Typer(
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    context_settings={"help_option_names": ["-h", "--help"]},
)
for _command in (
    experiments.budget,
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
    print(f"Warning: {message}", file=sys.stderr)


class _Interrupted(SystemExit):
    def __init__(self, number: int) -> None:
        super().__init__(128 + number)
        self.number = number


def _stop(number: int, _: Any) -> None:
    raise _Interrupted(number)


def _stop_again(ignored: Any) -> None:
    """Python drops an exception that is raised inside a finaliser, so a signal that lands there is sent once more."""
    if isinstance(ignored.exc_value, _Interrupted):
        threading.Timer(0.01, signal.raise_signal, [ignored.exc_value.number]).start()
    else:
        sys.__unraisablehook__(ignored)


def main() -> None:
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # the workers use the cores; idle BLAS threads only burn them
    gc.set_threshold(700_000)  # start-up makes many objects and no garbage
    reuse_freed_memory()
    warnings.showwarning, sys.unraisablehook = _show_warning, _stop_again
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="replace")
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, _stop)
    try:
        app(prog_name="linksim")
    except (InputError, OSError) as error:
        print(f"Error: {error}", file=sys.stderr)
        raise SystemExit(2) from None
    except _Interrupted:
        print("\nInterrupted. A run, sweep or dataset resumes when you repeat its command.", file=sys.stderr)
        raise
    finally:
        gc.freeze()  # spares the exit a pass over them
