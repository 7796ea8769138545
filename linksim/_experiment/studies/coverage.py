"""A study of coverage: which scenarios and grids it takes, what it says of its maps, and their check by simulation."""

import re
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from linksim._base.arrays import FloatArray, IntArray
from linksim._base.errors import InputError, warn
from linksim._experiment.running.monte_carlo import Progress, tallies
from linksim._experiment.running.workers import Workers
from linksim._experiment.statistics.means import measured
from linksim._experiment.statistics.tally import Tally
from linksim._experiment.verdict.assumptions import radar_assumptions
from linksim._experiment.verdict.summary import Summary
from linksim._job.job import Job
from linksim._link.checks.findings import announce
from linksim._link.choices import receiver_for
from linksim._link.coverage.maps import Maps
from linksim._scenario.keys import schema_key
from linksim._scenario.scenario import DEFAULT_FALSE_ALARM_RATE, Scenario, false_alarm_rate, is_ever_on, per_device

MOST_POINTS, MOST_VIEWS = 250_000, 5_000_000  # on a grid, and times the devices
MOST_CHECKED = 100
_FARTHEST_M = 1e7
_OF_THE_UPLINK = re.compile(r"uplink\.|design\.(max_aircomp|max_ghosts|max_false|truncation|\w+_(margin|guard)_db)")
_OF_ONE_PLACE = (
    "reach",
    "heading",
    "erased",
    "side",
    "echo of targets",
    "aliasing",
    "grating lobes",
)  # topics of findings
_LEFT_OUT = (
    "radar.echo_paths",
    *(
        f"impairments.{name}"
        for name in ("phase_noise_linewidth_hz", "amplifier_backoff_db", "iq_gain_db", "iq_phase_deg", "adc_bits")
    ),
)
_FLAT = {"design.method": "epa", "design.bound": "none", "targets.0.presence": None}
_NEAR_PROBABILITY, _NEAR_ERROR = 0.05, 0.2  # how far a formula may be from the truth
_SURELY_LOCATED, _SURE = 0.95, 0.999
_NOTICEABLE = 0.01  # of the area


def checked_axis(name: str, values: Any) -> FloatArray:
    advice = f"Give the {name} of the grid's lines in metres, as in --{name} -50:50:2."
    try:
        if np.size(values) > MOST_POINTS if isinstance(values, np.ndarray) else len(values) > MOST_POINTS:
            raise InputError(f"{name}: a map has at most {MOST_POINTS:,} points. Take a larger step.")
        axis = np.array(values).astype(float, casting="same_kind")
    except InputError:
        raise
    except (TypeError, ValueError):
        raise InputError(f"{name} must be a list of numbers. {advice}") from None
    if axis.ndim != 1 or not axis.size or not (np.abs(axis) <= _FARTHEST_M).all():
        raise InputError(f"{name} must be a flat list of finite numbers within ±{_FARTHEST_M:,.0f} m. {advice}")
    if not ((np.diff(axis) > 0).all() or (np.diff(axis) < 0).all()):
        raise InputError(f"{name} must rise or fall from each value to the next. {advice}")
    return axis


def require_size(x_m: FloatArray, y_m: FloatArray, devices: int) -> None:
    points, most = len(x_m) * len(y_m), min(MOST_POINTS, MOST_VIEWS // devices)
    if points > most:
        raise InputError(
            f"The grid has {len(x_m):,} × {len(y_m):,} = {points:,} points, past the limit of {most:,}"
            f"{f' for {devices} devices' * (most < MOST_POINTS)}. Take larger steps, or a smaller area."
        )


def mapped_scenario(scenario: Scenario) -> Scenario:
    """With detection, and without draws."""
    if not scenario.targets:
        raise InputError("coverage moves the first target over the grid, and the scenario has none. Add [[targets]].")
    if scenario.radar.kind == "custom":
        raise InputError('coverage has formulas for the built-in receivers alone. Set radar.estimator = "ml".')
    if receiver_for(scenario).cancellation == "broadcast":
        raise InputError('coverage has no formula for radar.cancellation = "broadcast". Set it to "none".')
    for key in scenario.draws:
        if not (
            _OF_THE_UPLINK.match(schema_key(key)) or re.fullmatch(r"targets\.0\.(presence|position_m(\.[01])?)", key)
        ):
            raise InputError(f"draws: coverage maps one scene, and {key} is drawn. Give it a value, as with --set.")
    for key in (key for key in scenario.draws if key.startswith("targets.0.position_m")):
        warn(f"{key} is not drawn, since the grid sets it. The target keeps the height of its position_m.")
    rate = false_alarm_rate(scenario) or DEFAULT_FALSE_ALARM_RATE
    return scenario.replace({"draws": None, "radar.false_alarm_rate": rate})


def announce_findings(job: Job) -> None:
    """All but those on where the scenario itself puts the target."""
    announce(
        [
            one
            for one in job.findings
            if one.topic not in _OF_ONE_PLACE or (len(job.scenario.targets) > 1 and not one.severity)
        ]
    )
    if keys := [key for key in _LEFT_OUT if is_ever_on(job.scenario, key)]:
        warn(f"The formulas leave out what {', '.join(keys)} does to an echo. Simulate some points with --check.")


def coverage_summary(scenario: Scenario, x_m: FloatArray, y_m: FloatArray, maps: Maps) -> Summary:
    """It also warns of what the maps show. Each point stands for the area around it."""
    design, area = scenario.design, np.outer(_widths(y_m), _widths(x_m)).ravel()
    area, power_dbm = area / area.sum(), maps.power_needed_dbm
    seen = maps.detection_probability >= np.minimum(design.position_percentile / 100, 1 - 1e-6)
    for message in _doubts(scenario, maps, area):
        warn(message)

    def percentiles(values: FloatArray) -> Summary:
        found = np.quantile(values, [0.5, 0.9, 1], weights=area, method="inverted_cdf")
        return dict(zip(("half", "nine_tenths", "all"), found, strict=True))

    return {
        "assumptions": radar_assumptions(scenario, [float(maps.position_bound_m.min())]),
        "coverage": {
            "x_m": [x_m.min(), x_m.max()],
            "y_m": [y_m.min(), y_m.max()],
            "points": [len(x_m), len(y_m)],
            "false_alarm_rate": false_alarm_rate(scenario),
            "percentile": design.position_percentile,
            "limit_m": design.max_position_error_m,
            "judged": design.judge,
            "covered_share": area @ maps.covered,
            "limits_met_share": area @ maps.limits_met,
            "reachable_share": area @ (power_dbm < np.inf),
            "needs_power": bool((power_dbm > -np.inf).any()),
            "position_bound_m": percentiles(maps.position_bound_m),
            "power_needed_dbm": percentiles(power_dbm),
            "devices": [
                {
                    "device": k,
                    "power_dbm": own_dbm,
                    "in_reach_share": area @ maps.in_reach[:, k],
                    "seen_share": area @ seen[:, k],
                }
                for k, own_dbm in enumerate(per_device(scenario.devices.power_dbm, scenario))
            ],
        },
    }


def _widths(axis: FloatArray) -> FloatArray:
    return np.abs(np.gradient(axis)) if len(axis) > 1 else np.ones(1)


def _doubts(scenario: Scenario, maps: Maps, area: FloatArray) -> Iterator[str]:
    receiver = receiver_for(scenario)
    if (unreached := area @ ~maps.in_reach.any(-1)) > _NOTICEABLE:
        yield (
            f"{unreached:.0%} of the area is outside every device's search, which ends at {receiver.reach_m:.0f} m "
            "(radar.max_range_m) and at the unambiguous speed (ofdm.spacing_hz)."
        )
    if (
        receiver.settings.clutter_removal
        and not any(scenario.targets[0].velocity_mps)
        and not np.any(scenario.devices.velocities_mps)
    ):
        yield "radar.clutter_removal erases target 0 everywhere, since it stands still. Give it a velocity_mps."
    if (crowded := area @ maps.crowded) > _NOTICEABLE:
        yield (
            f"On {crowded:.0%} of the area, some device hears another echo in the target's resolution cell. The "
            "formulas are rough there. Simulate some points with --check."
        )
    if (maps.detection_probability.min(-1) > 0.5).any() and not maps.location_probability.any():
        yield (
            "All devices see the target in places, but fusion never locates it. They are too few, or cannot tell it "
            "from its mirror image (radar.target_side_m, targets.0.height_known)."
        )


def points_to_check(maps: Maps, count: int) -> IntArray:
    """From well seen to hardly seen, where the formulas have most to get wrong."""
    order = np.argsort(np.argsort(-maps.position_bound_m, kind="stable")) / len(maps.covered)
    score, chosen = maps.detection_probability.mean(-1) + maps.location_probability + order / 2, []
    for wanted in score.max() - np.ptp(score) * (np.arange(min(count, len(score))) + 0.5) / count:
        chosen.append(int(np.abs(score - wanted).argmin()))
        score[chosen[-1]] = np.inf
    return np.array(chosen, int)


def checked_points(
    job: Job, positions_m: FloatArray, maps: Maps, workers: Workers, progress: Progress
) -> list[Summary]:
    """The ``maps`` are those of these positions."""
    jobs = [replace(job, scenario=job.scenario.replace(_FLAT | {"targets.0.position_m": one})) for one in positions_m]
    found = [
        _compared(tally, Maps._make(values[point] for values in maps)) | {"position_m": positions_m[point]}
        for point, tally in enumerate(tallies(jobs, workers, progress))
    ]
    if differing := sum(one["differs"] for one in found):
        warn(f"The formulas are off at {differing} of the {len(found)} simulated points. Do not trust the maps there.")
    return found


def _compared(tally: Tally, formula: Maps) -> Summary:
    detected, lost, error = (tally.means[name] for name in ("detected", "fused_miss", "fused_position_mse"))

    def is_off(predicted: Any, low: Any, high: Any) -> bool:
        return bool(np.any((predicted < low - _NEAR_PROBABILITY) | (predicted > high + _NEAR_PROBABILITY)))

    differs = is_off(formula.detection_probability, *(end[:, 0] for end in detected.rate_interval(_SURE)))
    differs |= is_off(1 - formula.location_probability, *(end[0] for end in lost.rate_interval(_SURE)))
    if formula.location_probability > _SURELY_LOCATED:
        low, high = (np.sqrt(end[0]) / formula.position_bound_m for end in error.square_interval(_SURE))
        differs |= bool(low > 1 + _NEAR_ERROR or high < 1 - _NEAR_ERROR)
    missed = measured(lost, lost.rate_interval(), 0)
    return {
        "detection_probability": [
            measured(detected, detected.rate_interval(), (k, 0)) | {"formula": one}
            for k, one in enumerate(formula.detection_probability)
        ],
        "location_probability": {"value": 1 - missed["value"], "low": 1 - missed["high"], "high": 1 - missed["low"]}
        | {"formula": formula.location_probability},
        "position_error_m": {
            name: np.sqrt(value) for name, value in measured(error, error.square_interval(), 0).items()
        }
        | {"formula": formula.position_bound_m},
        "differs": differs,
    }
