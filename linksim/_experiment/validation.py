"""Measured errors against the bounds over SNR, and the checks that a sound receiver passes."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from linksim._base.arrays import FloatArray
from linksim._base.errors import InputError
from linksim._base.units import from_db, to_db
from linksim._experiment.monte_carlo import Progress, block_trials
from linksim._experiment.statistics import Mean, measured, quotient
from linksim._experiment.summary import Summary, heading, input_facts, summarise
from linksim._experiment.tally import QUANTITIES, Tally
from linksim._experiment.workers import Task, Workers, simulate_here
from linksim._io.plain_text import strict
from linksim._link.job import Job
from linksim._link.link import Variables
from linksim._sensing.threshold_region import predict_threshold

DEFAULT_SNR_DB = (-26, -23, -20, -18, -15, -10, -5, 0, 10, 20, 30, 40, 50, 60)
_UPLINK_OFFSETS_DB = (-20, -10, 0, 10)  # of the uplink SNR, from the scenario's
_FALSE_FAILURES = 1e-3  # the chance that a sound receiver fails any of the checks
_TOLERATED_BIAS = 0.1  # standard deviations of the bound
_PREDICTED_DESIGNS = 48
_ROUND_TRIALS = 256
_MAX_POINTS = 200
_TRIALS_APART = 10**9


@dataclass(eq=False)
class _Point:
    """One SNR. ``scaled`` holds errors over the root of their own trial's bound."""

    snr_db: float
    job: Job
    tally: Tally
    for_radar: bool
    scaled: dict[str, Mean] = field(default_factory=lambda: defaultdict(Mean))
    predicted: FloatArray = field(
        default_factory=lambda: np.zeros((3, 0, 0))
    )  # [range, velocity, outliers][device, target]
    efficient: FloatArray = field(default_factory=lambda: np.zeros((0, 0)))  # whether each view is above its threshold

    def add(self, block: Variables) -> None:
        self.tally.add(block)
        for q in QUANTITIES if self.for_radar else ():
            bound = block[f"{q.name}_crlb_{q.square}"]
            error = block[f"{q.name}_estimate_{q.unit}"] - block[f"{q.name}_{q.unit}"]
            error = np.where(np.isfinite(bound), quotient(error, np.sqrt(bound)), np.nan)
            self.scaled[f"{q.name}_bias"].add(error)
            self.scaled[f"{q.name}_ratio"].add(error**2)
            counted = np.isfinite(error) & self.efficient
            self.scaled[f"{q.name}_pooled"].add(
                quotient(np.where(counted, error**2, 0).sum((1, 2)), counted.sum((1, 2)))
            )

    def precision(self) -> float:
        """The widest 95% half-width of the point's MSEs, relative to its value."""
        means = (
            [self.scaled[f"{q.name}_ratio"] for q in QUANTITIES]
            if self.for_radar
            else [self.tally.means["aircomp_mse"]]
        )
        widths = np.array([quotient(mean.half_width(), mean.value) for mean in means])
        return float(np.nanmax(widths)) if np.isfinite(widths).any() else np.inf


def validate(
    job: Job, snr_db: Sequence[float], precision: float, tolerance: float, workers: Workers, progress: Progress
) -> Summary:
    """Simulate each point until its MSEs are known to ``precision``, or for the scenario's trials at most."""
    if not 0 < len(snr_db) <= _MAX_POINTS or not np.all(np.abs(snr_db) <= 150):
        raise InputError(f"--snr-db takes 1 to {_MAX_POINTS} values from -150 to 150.")
    for flag, value in (("--precision", precision), ("--tolerance", tolerance)):
        if not 0 < value < 1:
            raise InputError(f"{flag} must be between 0 and 1, such as 0.05 for 5% (got {value}).")
    if job.scenario.trials < 30:
        raise InputError("--trials: the checks need at least 30 trials at each point.")
    points = [_radar_point(job, float(snr)) for snr in sorted(set(snr_db))] + list(_uplink_points(job))
    most, step = job.scenario.trials, min(_ROUND_TRIALS, block_trials(job))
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
    """The SNR is that of the weakest echo at full power on a flat spectrum. Only the simulated noise changes."""
    link = job.link
    ofdm = link.ofdm
    weakest_mw = np.min(link.scene.mean_echo_gain * link.planner.power_mw[:, None]) / ofdm.used_count
    job = replace(job, radar_noise_mw=float(weakest_mw / from_db(snr_db)))
    designs = simulate_here(Task(replace(job.saving("design"), design_only=True), range(_PREDICTED_DESIGNS)))
    shape = quotient(np.abs(designs["precoder"]) ** 2, designs["radar_disturbance_mw"])
    level = from_db(designs["echo_sinr_db"]) * ofdm.used_count
    predictions = np.empty((*level.shape, 3))
    for index in np.ndindex(level.shape):
        sinr = np.nan_to_num(quotient(shape[index[:2]] * level[index], shape[index[:2]].sum()))
        truth = float(designs["range_m"][index]), float(designs["velocity_mps"][index])
        predictions[index] = predict_threshold(sinr, *truth, ofdm, job.scenario.radar.max_range_m)
    predicted = np.moveaxis(predictions.mean(0), -1, 0)
    crlbs = np.array([designs[f"{q.name}_crlb_{q.square}"].mean(0) for q in QUANTITIES])
    efficient = (predicted[:2] <= 1.02 * crlbs).all(0) & (predicted[2] < 1e-4)
    return _Point(snr_db, job, Tally(ofdm), True, predicted=predicted, efficient=efficient)


def _uplink_points(job: Job) -> Iterator[_Point]:
    link, scenario = job.link, job.scenario
    signal_mw = np.mean(link.uplink.mean_gain * link.planner.power_mw) / link.ofdm.used_count
    for offset_db in _UPLINK_OFFSETS_DB if link.uplink.noise_mw else (0,):
        noise_dbm = scenario.uplink.noise_dbm - offset_db
        varied = replace(job, scenario=scenario.replace({"uplink.noise_dbm": noise_dbm}))
        yield _Point(float(to_db(signal_mw) - noise_dbm), varied, Tally(link.ofdm), False)


def _report(job: Job, points: list[_Point], precision: float, tolerance: float) -> Summary:
    most_checks = sum(4 * point.efficient.size + 2 if point.for_radar else 1 for point in points)
    confidence = 1 - _FALSE_FAILURES / most_checks
    radar, uplink = [], []
    checks: list[Summary] = []
    for point in points:
        summary = summarise(point.tally, point.job.scenario, input_facts(job))
        entry = {"snr_db": point.snr_db, "trials": point.tally.trials, "precision": point.precision()}
        if point.for_radar:
            radar.append(entry | {"sensing": [_view(view, point) for view in summary["sensing"]]})
            checks += _radar_checks(point, tolerance, confidence)
        else:
            uplink.append(entry | summary["aircomp"])
            checks.append(_aircomp_check(point, summary["aircomp"], confidence))
    failures = [check["failure"] for check in checks if check["failure"]]
    if len(checks) == len(uplink):
        failures.append(
            "No SNR is above the threshold region, so the receiver is unchecked. Raise --snr-db, "
            "or lower the interference."
        )
    count = (
        f"{len(failures)} of {max(len(checks), len(failures))} checks fail"
        if failures
        else f"all {len(checks)} checks hold"
    )
    verdict = {
        "status": "missed" if failures else "met",
        "headline": f"{'Failed' if failures else 'Passed'}: {count}.",
        "reasons": failures,
    }
    settings = {"passed": not failures, "verdict": verdict, "precision": precision, "tolerance": tolerance}
    return strict(heading("validate", job.scenario) | settings | {"radar": radar, "aircomp": uplink, "checks": checks})


def _view(view: Summary, point: _Point) -> Summary:
    index = view["device"], view["target"]
    view |= {"above_threshold": point.efficient[index], "outlier_rate_predicted": point.predicted[2][index]}
    for q, predicted in zip(QUANTITIES, point.predicted, strict=False):
        kept = {name: view[q.name][name] for name in ("mse", "crlb", "crlb_paper", "bias")}
        ratio = point.scaled[f"{q.name}_ratio"]
        view[q.name] = kept | {
            "predicted": predicted[index],
            "ratio": measured(ratio, ratio.positive_interval(), index),
        }
    return view


def _radar_checks(point: _Point, tolerance: float, confidence: float) -> Iterator[Summary]:
    """A check fails only if its whole interval is outside what is allowed."""
    views = [
        (tuple(index), f"device {index[0]}" + f", target {index[1]}" * (point.efficient.shape[1] > 1))
        for index in np.argwhere(point.efficient)
    ]
    for q in QUANTITIES:
        subjects = [("ratio", *view) for view in views] + [("pooled", (), "all devices")] * (len(views) > 1)
        for name, index, who in subjects + [("bias", *view) for view in views]:
            mean = point.scaled[f"{q.name}_{name}"]
            if mean.count[index] < 2:
                continue
            result = measured(
                mean, mean.interval(confidence) if name == "bias" else mean.positive_interval(confidence), index
            )
            where, value, failure = f"At {point.snr_db:g} dB, {who}: the {q.name}", result["value"], None
            if name == "bias" and max(result["low"], -result["high"]) > _TOLERATED_BIAS:
                failure = f"{where} estimate is biased by {value:+.3g} standard deviations of the bound."
            elif name != "bias" and result["low"] > 1 + tolerance:
                failure = f"{where} MSE is {value:.3g} times the exact bound."
            elif name != "bias" and result["high"] < 1 - tolerance:
                failure = (
                    f"{where} MSE is {value:.3g} times the exact bound, which no honest unbiased estimator can beat."
                )
            kind = "bias" if name == "bias" else "efficiency"
            yield {"check": f"{q.name} {kind}", "snr_db": point.snr_db, "of": who, **result, "failure": failure}


def _aircomp_check(point: _Point, aircomp: Summary, confidence: float) -> Summary:
    difference = point.tally.means["aircomp_difference"]
    result = measured(difference, difference.interval(confidence))
    apart = not aircomp["agrees"] and (result["low"] > 0 or result["high"] < 0)
    failure = f"At an uplink SNR of {point.snr_db:.0f} dB: {aircomp['reason']}" if apart else None
    return {"check": "AirComp prediction", "snr_db": point.snr_db, "of": "access point", **result, "failure": failure}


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
            for q in QUANTITIES:
                entry = view[q.name]
                row |= {
                    f"{q.name}_mse_{q.square}{end}": value
                    for end, value in zip(("", "_low", "_high"), entry["mse"].values(), strict=True)
                }
                row |= {f"{q.name}_{name}_{q.square}": entry[name] for name in ("crlb", "crlb_paper", "predicted")}
                row[f"{q.name}_bias_{q.unit}"] = entry["bias"]["value"]
            yield row
