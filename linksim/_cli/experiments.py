"""The commands that simulate a scenario."""

import re
from pathlib import Path
from typing import Annotated

import typer

import linksim
from linksim._base.errors import InputError
from linksim._cli.flags import Save, ScenarioArgument, Shared, out_flag, parse_grid, parse_values, with_shared_flags
from linksim._cli.printing import show, show_tables


def default_out(out: Path | None, scenario: str, suffix: str) -> Path:
    return out.expanduser() if out else Path("out") / (Path(scenario).stem + suffix)


@with_shared_flags
def budget(
    shared: Shared,
    scenario: ScenarioArgument,
    out: Annotated[Path | None, typer.Option(metavar="DIR", help="Also write a summary and a report here.")] = None,
) -> None:
    """Print the link budget and the best reachable errors, without simulating."""
    summary = linksim.budget(scenario, out, **shared.options()).summary
    show(summary, shared.json, *([out / "report.html"] if out else []))


@with_shared_flags
def coverage(
    shared: Shared,
    scenario: ScenarioArgument,
    x: Annotated[str, typer.Option("--x", metavar="START:STOP:STEP", help="The grid's x in metres, with both ends.")],
    y: Annotated[str, typer.Option("--y", metavar="START:STOP:STEP", help="Its y. A grid has at most 250,000 points.")],
    out: Annotated[Path | None, out_flag("DIR", "out/NAME-coverage")] = None,
    check: Annotated[
        int, typer.Option(metavar="N", help="Also simulate so many points, for --trials frames each.")
    ] = 0,
) -> None:
    """Map where the first target is seen, and the power that the limits need, by formula."""
    out, x_m, y_m = default_out(out, scenario, "-coverage"), parse_values("--x", x), parse_values("--y", y)
    summary = linksim.coverage(scenario, out, x=x_m, y=y_m, check=check, **shared.options()).summary
    show(summary, shared.json, out / "report.html")


@with_shared_flags
def run(
    shared: Shared,
    scenario: ScenarioArgument,
    out: Annotated[Path | None, out_flag("DIR", "out/NAME")] = None,
    save: Save = "none",
) -> None:
    """Design, simulate every sample, and say whether the design delivers."""
    out = default_out(out, scenario, "")
    summary = linksim.run(scenario, out, save=save, **shared.options()).summary
    show(summary, shared.json, out / "report.html")


@with_shared_flags
def design(
    shared: Shared,
    scenario: ScenarioArgument,
    out: Annotated[Path | None, out_flag("FILE.h5", "out/NAME-design.h5")] = None,
) -> None:
    """Write the transceivers and their certificate, with no waveform."""
    out = default_out(out, scenario, "-design.h5")
    show(linksim.design(scenario, out, **shared.options()).summary, shared.json, out)


@with_shared_flags
def validate(
    shared: Shared,
    scenario: ScenarioArgument,
    out: Annotated[Path | None, out_flag("DIR", "out/NAME-validate")] = None,
    snr_db: Annotated[
        str | None,
        typer.Option(metavar="LIST", help="SNRs of the weakest echo, as -20,0,20 or -20:20:5. Default: -26 to 60."),
    ] = None,
    precision: Annotated[
        float,
        typer.Option(
            metavar="SHARE", help="Stop a point when its 95% intervals are this narrow, or at --trials (5000)."
        ),
    ] = 0.05,
    tolerance: Annotated[float, typer.Option(metavar="SHARE", help="How far from the bound an MSE may be.")] = 0.1,
) -> None:
    """Check measured errors against the bounds, over SNR. Exits 1 if a check fails."""
    out, options = default_out(out, scenario, "-validate"), shared.options()
    if snr_db is not None:
        options["snr_db"] = parse_values("--snr-db", snr_db)
        if not all(isinstance(value, int | float) for value in options["snr_db"]):
            raise InputError(f"--snr-db {snr_db}: write numbers, as in -20,0,20 or -20:20:5.")
    result = linksim.validate(scenario, out, precision=precision, tolerance=tolerance, **options)
    show(result.summary, shared.json, out / "report.html")
    raise typer.Exit(0 if result.passed else 1)


@with_shared_flags
def calibrate(
    shared: Shared,
    scenario: ScenarioArgument,
    out: Annotated[Path | None, out_flag("DIR", "out/NAME-calibrate")] = None,
    confidence: Annotated[
        float, typer.Option(metavar="SHARE", help="With which all limits must hold together.")
    ] = 0.95,
    max_rounds: Annotated[int, typer.Option(metavar="N", help="Give up after this many runs.")] = 20,
) -> None:
    """Find design margins that make the measured errors meet the limits. Exits 1 if it finds none."""
    out = default_out(out, scenario, "-calibrate")
    result = linksim.calibrate(scenario, out, confidence=confidence, max_rounds=max_rounds, **shared.options())
    show(result.summary, shared.json, *[out / "calibrated.toml"] * result.passed, out / "report.html")
    raise typer.Exit(0 if result.passed else 1)


@with_shared_flags
def sweep(
    shared: Shared,
    scenario: ScenarioArgument,
    over: Annotated[
        list[str], typer.Option(metavar="KEY=V1,V2", help="A key and its values, or KEY=START:STOP:STEP. Repeatable.")
    ],
    more: Annotated[
        list[str] | None, typer.Argument(metavar="[KEY=V1,V2]...", help="More axes, as for --over.", show_default=False)
    ] = None,
    out: Annotated[Path | None, out_flag("DIR", "out/NAME-sweep")] = None,
) -> None:
    """Run a grid of scenarios on common random numbers, and draw the figures."""
    out, grid = default_out(out, scenario, "-sweep"), parse_grid([*over, *(more or ())])
    show(linksim.sweep(scenario, out, over=grid, **shared.options()).summary, shared.json, out / "report.html")


@with_shared_flags
def dataset(
    shared: Shared,
    scenario: ScenarioArgument,
    out: Annotated[Path | None, out_flag("FILE.h5", "out/NAME.h5")] = None,
    save: Save = "design,samples",
    compression: Annotated[str, typer.Option(metavar="KIND", help="none, gzip or lzf.")] = "none",
    split: Annotated[
        str | None, typer.Option(metavar="NAME", help="Such as train or test. The splits of a seed share no trial.")
    ] = None,
    shard_trials: Annotated[
        int | None, typer.Option(metavar="N", help="Let the workers write files of N trials, into the folder --out.")
    ] = None,
    dry_run: Annotated[bool, typer.Option("--dry-run", help="Show each variable's size, and write nothing.")] = False,
) -> None:
    """Write trials to HDF5. The same command resumes it."""
    from linksim._report.tables import Table, readable_size

    if dry_run:
        sizes = linksim.dataset_size(scenario, save=save, **shared.options())
        rows = [
            {"Variable": name, "Size": readable_size(size)}
            for name, size in sorted(sizes.items(), key=lambda item: -item[1])
        ]
        table = Table(f"{readable_size(sum(sizes.values()))} before compression", rows)
        show_tables([table], {"bytes": sum(sizes.values()), "variables": sizes}, shared.json)
        return
    label = "" if split is None else "-" + re.sub(r"[^\w.-]", "_", split)
    out = default_out(out, scenario, label + ".h5" * (shard_trials is None))
    options = shared.options() | {"split": split, "shard_trials": shard_trials, "compression": compression}
    result = linksim.dataset(scenario, out, save=save, **options)
    if shared.json:
        show(result.summary, True)
    else:
        typer.echo(
            f"{out}: {result.summary['trials']:,} trials of {len(list(result))} variables, "
            f"{readable_size(linksim.info(out)['bytes'])}."
        )
