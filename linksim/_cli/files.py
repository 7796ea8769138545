"""The commands that list, copy, describe, export and read files."""

from pathlib import Path
from typing import Annotated, Any

import typer

import linksim
from linksim._base.errors import InputError, did_you_mean
from linksim._cli.experiments import default_out
from linksim._cli.flags import (
    Json,
    ScenarioArgument,
    Set,
    Shared,
    out_flag,
    parse_changes,
    parse_values,
    with_shared_flags,
)
from linksim._cli.printing import show, show_tables


def scenarios(json: Json = False) -> None:
    """List the bundled scenarios."""
    from linksim._io.results.plain_text import to_json

    found = linksim.bundled_scenarios()
    lines = [f"{name:<{max(map(len, found))}}  {description}" for name, description in found.items()]
    typer.echo(to_json(found) if json else "\n".join(lines))


def init(
    name: Annotated[str, typer.Argument(metavar="NAME", help="A bundled scenario.")] = "paper",
    out: Annotated[Path | None, out_flag("FILE.toml", "NAME.toml")] = None,
    overwrite: Annotated[bool, typer.Option("--overwrite", help="Replace an existing file.")] = False,
) -> None:
    """Write a commented copy of a bundled scenario, to edit."""
    from linksim._base.bundled import bundled_folder
    from linksim._io.results.workspace import explained_write_errors
    from linksim._scenario.reference import commented_copy

    name = name.removesuffix(".toml").replace("_", "-")
    if name not in (names := linksim.bundled_scenarios()):
        raise InputError(
            f"There is no bundled scenario {name!r}. {did_you_mean(name, names)} To name the copy, use --out."
        )
    out = out or Path(f"{name}.toml")
    if out.exists() and not overwrite:
        raise InputError(f"{out} exists. Name another file with --out, or pass --overwrite.")
    with explained_write_errors(out):
        out.parent.mkdir(parents=True, exist_ok=True)
        out.write_text(commented_copy((bundled_folder("scenarios") / f"{name}.toml").read_text("utf-8")), "utf-8")
    typer.echo(f"Wrote {out}. Edit it, then: linksim run {out}")


@with_shared_flags
def info(
    shared: Shared,
    file: Annotated[Path, typer.Argument(metavar="FILE", help="A file that linksim wrote, or its folder.")],
    verify: Annotated[
        bool, typer.Option("--verify", help="Simulate some trials again (--trials, 5) and compare.")
    ] = False,
) -> None:
    """Describe a result file or dataset. With --verify, exits 1 if its trials do not repeat."""
    from linksim._report.tables import Table, readable_size

    count = (5 if shared.trials is None else shared.trials) if verify else 0
    if verify and count < 1:
        raise InputError("--trials must be at least 1.")
    described = linksim.info(file, verify=count, **shared.options() | {"trials": None})
    rows = [
        {
            "Variable": name,
            "Axes": ", ".join(f"{axis} {size}" for axis, size in zip(v["axes"], v["shape"], strict=True)),
        }
        | {"Type": v["dtype"], "Units": v["units"]}
        for name, v in described["variables"].items()
    ]
    title = (
        f"{file}: {readable_size(described['bytes'])}, format {described['format_version']}, "
        f"from `linksim {described['command']}` {described['linksim_version']}"
    )
    title += "".join(f", {name} {described[name]}" for name in ("split", "shards") if name in described)
    check = described.get("verification")
    show_tables(
        [Table(title, rows, _verification_note(check) if check else "--json adds the scenario and descriptions.")],
        described,
        shared.json,
    )
    raise typer.Exit(1 if check and not check["passed"] else 0)


def _verification_note(check: dict[str, Any]) -> str:
    if check["passed"]:
        how = "bit for bit" if check["identical"] else "to rounding"
        note = f"Verified: {len(check['trials'])} trials repeat {how}."
    else:
        shown = ", ".join(f"{found['variable']} in trial {found['trial']}" for found in check["differences"][:5])
        note = f"NOT verified: {len(check['differences'])} arrays differ from a new simulation, such as {shown}."
    for one in check["left_out"]:
        names, more = ", ".join(one["variables"][:5]), len(one["variables"]) - 5
        names += f" and {more} more" * (more > 0)
        note += f"\nNot compared, because of a change in release {one['release']}: {names}. {one['reason']}"
    return note


@with_shared_flags
def export(
    shared: Shared,
    scenario: ScenarioArgument,
    out: Annotated[Path | None, out_flag("DIR", "out/NAME-sigmf")] = None,
    trial: Annotated[int, typer.Option(metavar="N", help="The trial to export.")] = 0,
) -> None:
    """Write one trial's transmitted and received samples as SigMF."""
    from linksim._io.results.plain_text import to_json

    files = [
        str(path)
        for path in linksim.export(scenario, default_out(out, scenario, "-sigmf"), trial=trial, **shared.options())
    ]
    typer.echo(to_json({"recordings": files}) if shared.json else "\n".join(files))


def estimate(
    received: Annotated[
        list[Path],
        typer.Argument(
            metavar="RECEIVED...", help="The received samples: SigMF, .npy or raw. Several files are antennas."
        ),
    ],
    reference: Annotated[Path, typer.Argument(metavar="REFERENCE", help="The transmitted samples or grid.")],
    scenario: Annotated[str | None, typer.Option(metavar="FILE", help="Gives the numerology and the receiver.")] = None,
    offset: Annotated[int, typer.Option(metavar="N", help="The received sample at which sending began.")] = 0,
    latency: Annotated[
        str,
        typer.Option(
            metavar="N", help="The radio's own delay in samples; or leakage, to find the frame and count from it."
        ),
    ] = "0",
    prefixes: Annotated[
        str | None, typer.Option(metavar="LIST", help="Unequal prefixes: lte, nr, or lengths that repeat.")
    ] = None,
    order: Annotated[str, typer.Option(metavar="KIND", help="Of a grid's subcarriers: centred or fft.")] = "centred",
    format: Annotated[
        str | None, typer.Option(metavar="KIND", help="Of raw files: complex64, complex128, int16, int8 or uint8.")
    ] = None,
    rate: Annotated[float | None, typer.Option(metavar="HZ", help="The sample rate, if the files do not say.")] = None,
    calibration: Annotated[
        Path | None, typer.Option(metavar="FILE", help="One complex gain for each antenna, which is divided out.")
    ] = None,
    known_angle: Annotated[
        float | None,
        typer.Option(metavar="DEG", help="Measure those gains from the strongest echo, which is at this angle."),
    ] = None,
    save_calibration: Annotated[
        Path | None, typer.Option(metavar="FILE", help="A new .csv or .npy file for the measured gains.")
    ] = None,
    set: Set = None,
    json: Json = False,
) -> None:
    """Estimate range, velocity and any angle from a recorded frame, and check the answer."""
    from linksim._io.recordings.chain_gains import write_chain_gains
    from linksim._scenario.keys import parse_value

    if save_calibration and known_angle is None:
        raise linksim.InputError("--save-calibration needs --known-angle, from which the gains are measured.")
    if save_calibration and save_calibration.exists():
        raise linksim.InputError(f"--save-calibration: {save_calibration} exists. Name a new file.")
    result = linksim.estimate(
        received if len(received) > 1 else received[0],
        reference,
        scenario,
        changes=parse_changes(set),
        offset=offset,
        latency=parse_value(latency),
        prefixes=prefixes if prefixes is None or prefixes.isalpha() else parse_values("--prefixes", prefixes),
        order=order,
        sample_format=format,
        sample_rate_hz=rate,
        calibration=calibration,
        known_angle_deg=known_angle,
    )
    if save_calibration:
        write_chain_gains(save_calibration, result.calibration)
    show(result.summary, json)
