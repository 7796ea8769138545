"""Validation and calibration."""

from collections.abc import Sequence
from functools import partial
from typing import TYPE_CHECKING, Unpack

from linksim._api.options import Options, PathArgument, Request
from linksim._api.outcome import Outcome, given_or_new, output_folder, quantity_named
from linksim._base.errors import InputError, gathering_warnings, warn
from linksim._experiment.running.identity import identity
from linksim._experiment.statistics.quantities import quantities_of
from linksim._experiment.studies import calibration, validation
from linksim._io.results.outputs import CALIBRATED_HEADER
from linksim._io.results.plain_text import write_csv
from linksim._job.job import Job
from linksim._report.figures import studies as study_figures
from linksim._report.page import Panel
from linksim._report.study_tables import weakest_echo
from linksim._scenario.loading import ScenarioSource

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_VALIDATION_TRIALS = 5000


class Validation(Outcome):
    """Measured errors against the bounds, over SNR, from ``validate``. ``summary`` has every point and check.

    Example:
        >>> import linksim
        >>> len(linksim.validate("noise-only", snr_db=[0, 10], trials=30).summary["radar"])
        2
    """

    @property
    def passed(self) -> bool:
        """Whether every check held."""
        return self.summary["passed"]

    def plot_errors(self, quantity: str = "range", *, ax: "Axes | None" = None) -> "Axes":
        """The weakest echo's ``"range"``, ``"velocity"`` or ``"angle"`` MSE, with its bounds and prediction."""
        return study_figures.draw_over_snr(given_or_new(ax), self.summary, quantity_named(quantity, self.scenario))

    def _panels(self) -> list[Panel]:
        drawings = [
            (f"{q.name.capitalize()} error", partial(study_figures.draw_over_snr, quantity=q))
            for q in quantities_of(self.scenario)
        ]
        drawings += [
            ("Outliers", partial(study_figures.draw_outliers)),
            ("Bias above the threshold", partial(study_figures.draw_bias)),
        ]
        view = weakest_echo(self.summary)[1][0]
        caption = f"Only the weakest echo is shown: that of device {view['device']} from target {view['target']}."
        panels = [Panel(title, caption, partial(draw, summary=self.summary)) for title, draw in drawings]
        aircomp = partial(study_figures.draw_aircomp_over_snr, summary=self.summary)
        return [*panels, Panel("AirComp error", "Each point has its own designs.", aircomp)]


class Calibration(Outcome):
    """The rounds of a calibration, from ``calibrate``. If it passed, ``scenario`` has the confirmed settings.

    Example:
        >>> import linksim
        >>> tuned = linksim.calibrate("paper", trials=100, changes={"design.max_velocity_mse_m2s2": 4})
        >>> tuned.passed, tuned.summary["rounds"][-1]["confirms"]
        (True, True)
    """

    @property
    def passed(self) -> bool:
        """Whether a fresh seed confirmed all limits."""
        return self.summary["passed"]

    def plot_rounds(self, *, ax: "Axes | None" = None) -> "Axes":
        """Each device's upper confidence limit over its limit, round by round."""
        return study_figures.draw_rounds(given_or_new(ax), self.summary)

    def _panels(self) -> list[Panel]:
        return [
            Panel(
                "Errors against the limits",
                "The worse of range and velocity; a limit holds below 1.",
                lambda ax: self.plot_rounds(ax=ax),
            ),
            Panel(
                "What the margins cost",
                "Rounds on one seed share their channels.",
                partial(study_figures.draw_round_costs, summary=self.summary),
            ),
        ]


@gathering_warnings()
def validate(
    scenario: ScenarioSource,
    out: PathArgument | None = None,
    *,
    snr_db: Sequence[float] = validation.DEFAULT_SNR_DB,
    precision: float = 0.05,
    tolerance: float = 0.1,
    **options: Unpack[Options],
) -> Validation:
    """Check the radar's errors against the exact bound over SNR, and the AirComp error against its prediction.

        an efficient receiver has mean((estimate - truth)² / CRLB) = 1 above the threshold region

    Args:
        scenario: As for ``run``.
        out: A folder for summary.json, report.html and validation.csv.
        snr_db: The SNRs of the weakest echo in one resource element, at full power on a flat spectrum.
        precision: A point stops when its 95% intervals are within this share of their values, or at ``trials``, which
            is 5,000 unless it is given here.
        tolerance: A check fails if that mean is surely further than this from 1.
        **options: The shared options.

    Returns:
        The ``Validation``.

    Source:
        The threshold region is predicted by the method of interval errors: see C. Richmond, "Mean-squared error and
        threshold SNR prediction of maximum-likelihood signal parameter estimation with estimated colored noise
        covariances", IEEE Transactions on Information Theory, 2006.

    Example:
        >>> import linksim
        >>> linksim.validate("noise-only", snr_db=[0], trials=100).passed
        True
    """
    request = Request(options)
    request.changes.setdefault("trials", _VALIDATION_TRIALS)
    job = Job.prepare(validation.with_every_target(request.load_frames(scenario, "validate")), request.extensions)
    with output_folder(out, ["validation.csv"], identity([], "validate"), request) as space:
        with request.working() as (workers, progress):
            summary = validation.validate(job, list(snr_db), precision, tolerance, workers, progress)
        result = Validation(summary | request.notes(), job.scenario)
        if space:
            result._write_report(space.staging)
            write_csv(space.staging / "validation.csv", validation.csv_rows(result.summary))
    return result


@gathering_warnings()
def calibrate(
    scenario: ScenarioSource,
    out: PathArgument | None = None,
    *,
    confidence: float = 0.95,
    max_rounds: int = 20,
    **options: Unpack[Options],
) -> Calibration:
    """Find the least design margins, and guard against outliers, with which all measured errors keep their limits.

        the designer aims at limit / 10^(margin_db / 10)

    Args:
        scenario: As for ``run``. Each round simulates its trials, or more if they are too few to decide. More give
            smaller margins.
        out: A folder for calibrated.toml, summary.json and report.html.
        confidence: The probability with which all limits must hold together, on a seed that the search never saw.
        max_rounds: The most runs before it gives up.
        **options: The shared options.

    Returns:
        The ``Calibration``.

    Source:
        The manual's page on comparing methods describes the search.

    Example:
        >>> import linksim
        >>> linksim.calibrate("paper", trials=100, changes={"design.max_velocity_mse_m2s2": 4}).passed
        True
    """
    request = Request(options)
    job = Job.prepare(request.load_frames(scenario, "calibrate"), request.extensions)
    if not job.scenario.targets:
        raise InputError("targets: an empty scene has no sensing limits to calibrate.")
    with output_folder(out, ["calibrated.toml"], identity([], "calibrate"), request) as space:
        with request.working() as (workers, progress):
            summary, calibrated = calibration.calibrate(job, confidence, max_rounds, workers, progress)
        if space and not calibrated and (earlier := space.output.path / "calibrated.toml").exists():
            warn(f"{earlier} is from an earlier calibration.")
        result = Calibration(summary | request.notes(), calibrated or job.scenario)
        if space:
            result._write_report(space.staging)
            if calibrated:
                (space.staging / "calibrated.toml").write_text(CALIBRATED_HEADER + calibrated.to_toml(), "utf-8")
    return result
