"""The flags that commands share, and their translation to the API's keyword arguments."""

import functools
import inspect
from collections.abc import Callable
from dataclasses import dataclass, fields
from typing import Annotated, Any

import typer

from linksim._base.errors import InputError
from linksim._cli.own_functions import named_functions

_OWN = "Your own functions"
_FUNCTION = "[NAME=]FILE.py:FUNCTION"

ScenarioArgument = Annotated[
    str, typer.Argument(metavar="SCENARIO", help="A TOML file, a bundled name, or a result file.")
]
Set = Annotated[
    list[str] | None, typer.Option("--set", metavar="KEY=VALUE", help="Change a dotted scenario key. Repeatable.")
]
Json = Annotated[bool, typer.Option("--json", help="Print only the summary, as JSON.")]
Save = Annotated[
    str,
    typer.Option(
        metavar="LIST",
        help="Groups or variables to keep: design, samples, transmitted, grids, maps, readings, all, none.",
    ),
]


def out_flag(metavar: str, default: str) -> Any:
    return typer.Option(
        "--out",
        metavar=metavar,
        help=f"Where to write. Default: {default}, with the scenario's NAME.",
        show_default=False,
    )


@dataclass
class Shared:
    set: Set = None
    trials: Annotated[int | None, typer.Option(metavar="N", help="Frames to simulate.")] = None
    seed: Annotated[int | None, typer.Option(metavar="N", help="Seed of all random numbers.")] = None
    workers: Annotated[int | None, typer.Option(metavar="N", help="Processes. Default: all cores.")] = None
    scheduler: Annotated[str | None, typer.Option(metavar="ADDRESS", help="Use this Dask cluster.")] = None
    overwrite: Annotated[
        bool, typer.Option("--overwrite", help="Replace a dataset, unfinished work or other files at --out.")
    ] = False
    json: Json = False
    designer: Annotated[
        list[str] | None,
        typer.Option(metavar=_FUNCTION, help="Chooses the precoders. Repeatable.", rich_help_panel=_OWN),
    ] = None
    estimator: Annotated[
        list[str] | None,
        typer.Option(metavar=_FUNCTION, help="Estimates range and velocity. Repeatable.", rich_help_panel=_OWN),
    ] = None
    channel: Annotated[
        list[str] | None,
        typer.Option(metavar=_FUNCTION, help="Draws the uplink's paths. Repeatable.", rich_help_panel=_OWN),
    ] = None

    def options(self) -> Any:
        functions = {role: named_functions(role, getattr(self, role)) for role in ("designer", "estimator", "channel")}
        passed = {name: getattr(self, name) for name in ("trials", "seed", "workers", "scheduler", "overwrite")}
        return {"changes": parse_changes(self.set), "progress": True, **passed, **functions}


def with_shared_flags(command: Callable[..., None]) -> Callable[..., None]:
    """Replace a command's ``shared`` parameter by the flags of ``Shared``."""

    @functools.wraps(command)
    def expanded(**arguments: Any) -> None:
        shared = Shared(**{field.name: arguments.pop(field.name) for field in fields(Shared)})
        command(shared=shared, **arguments)

    own = [p for p in inspect.signature(command).parameters.values() if p.name != "shared"]
    expanded.__signature__ = inspect.Signature([*own, *inspect.signature(Shared).parameters.values()])  # type: ignore[attr-defined]
    expanded.__annotations__ = {**command.__annotations__, **Shared.__annotations__}
    return expanded


def _split_assignment(flag: str, text: str) -> tuple[str, str]:
    key, equals, value = text.partition("=")
    if not (equals and key.strip() and value.strip()):
        raise InputError(f"{flag} {text}: write KEY=VALUE with no spaces, as in {flag} radar.noise_dbm=-120.")
    return key.strip(), value


def parse_changes(assignments: list[str] | None) -> dict[str, Any]:
    from linksim._scenario.keys import parse_value

    return {key: parse_value(value) for key, value in (_split_assignment("--set", text) for text in assignments or ())}


def parse_values(flag: str, text: str) -> list[Any]:
    """``1,2,3``, ``epa,sca``, ``[0,1],[2,3]``, or ``START:STOP:STEP`` with both ends."""
    from linksim._scenario.keys import parse_value

    if isinstance(values := parse_value(f"[{text}]"), list):
        return values
    ends = [parse_value(part) for part in text.split(":")]
    if len(ends) == 3 and all(isinstance(end, int | float) for end in ends):
        start, stop, step = ends
        if not step or not 0 <= (steps := (stop - start) / step) < 1e4:
            raise InputError(f"{flag} {text}: START:STOP:STEP must give 1 to 10,000 values.")
        return [
            start + i * step if isinstance(start + step, int) else float(f"{start + i * step:.12g}")
            for i in range(int(steps + 1e-9) + 1)
        ]
    return [parse_value(part) for part in text.split(",")]


def parse_grid(assignments: list[str]) -> dict[str, list[Any]]:
    grid = {}
    for key, values in (_split_assignment("--over", text) for text in assignments):
        if key in grid:
            raise InputError(f"--over names {key} twice. List its values once, with commas.")
        grid[key] = parse_values("--over", values)
    return grid
