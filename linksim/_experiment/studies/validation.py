"""Measured errors against the bounds over SNR."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from linksim._base.arrays import FloatArray
from linksim._base.errors import InputError, warn
from linksim._base.units import from_db, to_db
from linksim._experiment.running.monte_carlo import Progress, block_trials
from linksim._experiment.running.workers import Task, Workers
from linksim._experiment.statistics.means import quotient
from linksim._experiment.statistics.quantities import DESIGNED, quantities_in
from linksim._experiment.statistics.tally import Tally
from linksim._experiment.studies.validation_checks import ScaledErrors, aircomp_check
from linksim._experiment.verdict.summary import Summary, heading, input_facts, summarise
from linksim._io.results.plain_text import strict
from linksim._job.job import Job
from linksim._job.variables import Variables
from linksim._link.channels.radar import is_interfered
from linksim._link.checks.preflight import uplink_model
from linksim._link.choices import receiver_for
from linksim._scenario.batching import stored_values
from linksim._scenario.scenario import Scenario, targets_come_and_go
from linksim._sensing.receivers.choice import choose_receiver
from linksim._sensing.receivers.settings import ReceiverSettings
from linksim._sensing.theory.receiver_error import KnownEchoes
from linksim._sensing.theory.threshold_region import clear_of_threshold

DEFAULT_SNR_DB = (-26, -23, -20, -18, -15, -10, -5, 0, 10, 20, 30, 40, 50, 60)
_UPLINK_OFFSETS_DB = (-20, -10, 0, 10)  # of the uplink SNR, from the scenario's
_FALSE_FAILURES = 1e-3  # the chance that a sound receiver fails any of the checks
_PREDICTED_DESIGNS = 48
_ROUND_TRIALS = 256
MAX_SNRS = 200
_TRIALS_APART = 10**9
_COST_OF_NULLS = (
    "The bounds take the interference's covariance as known. An array that estimates it from M symbols loses about "
    "M/(M - r) for r nulls, which --tolerance can allow for."
)


@dataclass(eq=False)
class _Point:
    """One SNR. A point of the radar has ``predicted[(range, velocity, outliers), device, target]``."""

    snr_db: float
    job: Job
    tally: Tally
    predicted: FloatArray | None = None

    def __post_init__(self) -> None:
        self.errors = ScaledErrors(self.tally.quantities)

    def add(self, block: Variables) -> None:
        self.tally.add(block)
        if self.predicted is not None:
            scenario, sinr = self.job.scenario, _tone_sinr(block, self.job.scenario)
            clear = np.empty(sinr.shape[:-1], bool)
            for values in stored_values(scenario, block, len(sinr)):
                search_end = receiver_for(values.scenario).search_end
                clear[values.trials] = clear_of_threshold(sinr[values.trials], values.ofdm, search_end)
            self.errors.add(block, clear)

    def precision(self) -> float:
        """The widest 95% half-width of the point's MSEs, relative to its value."""
        if self.predicted is not None:
            return self.errors.precision()
        mse = self.tally.means["aircomp_mse"]
        return float(np.nan_to_num(quotient(mse.half_width(), mse.value)))


def _tone_sinr(block: Variables, scenario: Scenario) -> FloatArray:
    """``[trial, device, target, subcarrier]``, with an array's gain."""
    shape = quotient(np.abs(block["precoder"]) ** 2, block["radar_disturbance_mw"])
    shares = np.nan_to_num(quotient(shape, shape.sum(-1, keepdims=True)))
    return (
        shares[:, :, None]
        * (from_db(block["echo_sinr_db"]) * scenario.numerology.used_count * scenario.radar.antennas)[..., None]
    )


def with_every_target(scenario: Scenario) -> Scenario:
    """The bounds are those of echoes that are there."""
    if not scenario.targets:
        raise InputError("targets: an empty scene has no errors to validate. `run` measures its false alarms.")
    if not targets_come_and_go(scenario):
        return scenario
    warn("validate puts every target in every trial, whatever its presence.")
    return scenario.replace({f"targets.{index}.presence": 1 for index in range(len(scenario.targets))})


def validate(
    job: Job, snr_db: Sequence[float], precision: float, tolerance: float, workers: Workers, progress: Progress
) -> Summary:
    """Simulate each point until its MSEs are known to ``precision``, or for the scenario's trials at most."""
    if not 0 < len(snr_db) <= MAX_SNRS or not np.all(np.abs(snr_db) <= 150):
        raise InputError(f"--snr-db takes 1 to {MAX_SNRS} values from -150 to 150.")
    for flag, value in (("--precision", precision), ("--tolerance", tolerance)):
        if not 0 < value < 1:
            raise InputError(f"{flag} must be between 0 and 1, such as 0.05 for 5% (got {value}).")
    if job.scenario.trials < 30:
        raise InputError("--trials: the checks need at least 30 trials at each point.")
    points = [_radar_point(job, float(snr)) for snr in sorted(set(snr_db))] + list(_uplink_points(job))
    most, step = job.scenario.trials, min(_ROUND_TRIALS, block_trials(points[0].job))
    unfinished = points
    while unfinished:
        start = unfinished[0].tally.trials
        # Each point has its own run of trials, so that a fluke at one SNR does not look like a trend.
        firsts = [points.index(point) * _TRIALS_APART for point in unfinished]
        tasks = [
            Task(p.job, range(i + start, i + min(start + step, most))) for p, i in zip(unfinished, firsts, strict=True)
        ]
        for point, block in zip(unfinished, workers.map(tasks, len(tasks)), strict=True):
            point.add(block)
            done = sum(p.tally.trials for p in unfinished) + most * (len(points) - len(unfinished))
            progress("Validating", done, most * len(points))
        least = min(most, _ROUND_TRIALS // 2)
        unfinished = [
            p for p in unfinished if p.tally.trials < least or (p.tally.trials < most and p.precision() > precision)
        ]
    return _report(job, points, precision, tolerance)


def _radar_point(job: Job, snr_db: float) -> _Point:
    """The SNR is that of each trial's weakest echo at full power on a flat spectrum. Only the noise changes."""
    job, scenario = replace(job.saving("precoder,radar_disturbance_mw"), echo_snr=float(from_db(snr_db))), job.scenario
    designs = replace(job, design_only=True).simulate(range(_PREDICTED_DESIGNS))
    sinr = _tone_sinr(designs, scenario)
    predictions = np.empty((3, *sinr.shape[:-1]))
    for link in job.links(range(_PREDICTED_DESIGNS)):
        rows = link.values.trials
        truth = designs["range_m"][rows][..., None], designs["velocity_mps"][rows][..., None]
        # The yardstick is the efficient receiver, on each trial's true echoes.
        settings = ReceiverSettings(max_range_m=scenario.radar.max_range_m)
        echoes = KnownEchoes(range_m=truth[0], velocity_mps=truth[1], energy_variance=link.source.energy_variance)
        efficient = choose_receiver(link.values.ofdm, settings, link.receiver.line)
        predicted = efficient.error_predictor(sinr[rows], np.ones(1), echoes).predict()
        predictions[:, rows] = np.array(predicted[:3])[..., 0]
    return _Point(snr_db, job, Tally(scenario), predictions.mean(1))


def _uplink_points(job: Job) -> Iterator[_Point]:
    """Each point has one noise level. They lie around the scenario's, or around the mean of drawn ones."""
    signals_mw: list[FloatArray] = []
    noises_dbm: list[float] = []
    for link in job.preview:
        values = link.values
        signals_mw.extend(values.for_every_trial(uplink_model(link).mean_gain * values.power_mw))
        noises_dbm.extend(values.for_every_trial(values.noise_dbm("uplink")))
    signal_dbm, usual_dbm = to_db(np.mean(signals_mw) / job.scenario.numerology.used_count), np.mean(noises_dbm)
    for offset_db in _UPLINK_OFFSETS_DB if usual_dbm > -np.inf else (0,):
        scenario = job.scenario.replace({"uplink.noise_dbm": usual_dbm - offset_db})
        yield _Point(float(signal_dbm - scenario.uplink.noise_dbm), replace(job, scenario=scenario), Tally(scenario))


def _report(job: Job, points: list[_Point], precision: float, tolerance: float) -> Summary:
    most_checks = sum(1 if point.predicted is None else point.errors.most_checks() for point in points)
    confidence = 1 - _FALSE_FAILURES / most_checks
    radar, uplink = [], []
    checks: list[Summary] = []
    for point in points:
        summary = summarise(point.tally, input_facts(job))
        entry = {"snr_db": point.snr_db, "trials": point.tally.trials, "precision": point.precision()}
        if point.predicted is not None:
            radar.append(
                entry | {"sensing": [_view(view, point.errors, point.predicted) for view in summary["sensing"]]}
            )
            checks += point.errors.checks(point.snr_db, tolerance, confidence)
        else:
            uplink.append(entry | summary["aircomp"])
            checks.append(aircomp_check(point.snr_db, point.tally, summary["aircomp"], confidence))
    failures = [check["failure"] for check in checks if check["failure"]]
    if len(checks) == len(uplink):
        failures.append(
            "No SNR is above the threshold region, so the receiver is unchecked. Raise --snr-db, "
            "or lower the interference."
        )
    count = (
        f"{len(failures)} of {max(len(checks), len(failures))} checks fail"
        if failures
        else f"none of {len(checks)} checks fails{_what_is_shown(checks)}"
    )
    nulls = job.scenario.radar.antennas > 1 and is_interfered(job.scenario)
    notes = [_COST_OF_NULLS] * (nulls and any(c["failure"] for c in checks if c["check"].endswith("efficiency")))
    verdict = {
        "status": "missed" if failures else "met",
        "headline": f"{'Failed' if failures else 'Passed'}: {count}.",
        "reasons": failures + notes,
    }
    settings = {"passed": not failures, "verdict": verdict, "precision": precision, "tolerance": tolerance}
    return strict(heading("validate", job.scenario) | settings | {"radar": radar, "aircomp": uplink, "checks": checks})


def _what_is_shown(checks: list[Summary]) -> str:
    """A pass on few trials rules out little, so it says how much."""
    ends = [check["high"] for check in checks if check["check"].endswith("efficiency")]
    return f", and they show each MSE to be at most {max(ends):.3g} times its bound" if ends else ""


def _view(view: Summary, errors: ScaledErrors, predicted: FloatArray) -> Summary:
    index = view["device"], view["target"]
    view |= {"above_threshold": errors.above_threshold[index], "outlier_rate_predicted": predicted[2][index]}
    mses = {q: mse[index] for q, mse in zip(DESIGNED, predicted[:2], strict=True)}
    for q in quantities_in(view):
        kept = {name: view[q.name][name] for name in ("mse", "crlb", "crlb_paper", "bias")}
        view[q.name] = kept | {"predicted": mses.get(q), "ratio": errors.ratio(q.name, index)}
    return view


def csv_rows(summary: Summary) -> Iterator[Summary]:
    """One row for each SNR, device and target."""
    for point in summary["radar"]:
        for view in point["sensing"]:
            row = {"snr_db": point["snr_db"], "trials": point["trials"]}
            row |= {
                name: view[name]
                for name in ("device", "target", "sinr_db", "above_threshold", "outlier_rate_predicted")
            }
            row["outlier_rate"] = view["outlier_rate"]["value"]
            for q in quantities_in(view):
                entry = view[q.name]
                row |= {
                    f"{q.name}_mse_{q.square}{end}": value
                    for end, value in zip(("", "_low", "_high"), entry["mse"].values(), strict=True)
                }
                row |= {f"{q.name}_{name}_{q.square}": entry[name] for name in ("crlb", "crlb_paper", "predicted")}
                row[f"{q.name}_bias_{q.unit}"] = entry["bias"]["value"]
            yield row
