"""The running statistics of a job's trials."""

from collections import defaultdict
from collections.abc import Mapping
from functools import partial
from typing import Any

import numpy as np

from linksim._base.arrays import Array, BoolArray, FloatArray
from linksim._base.units import from_db
from linksim._experiment.statistics.conditions import LIMIT_KEYS, Conditions, conditions_of
from linksim._experiment.statistics.diagnoses import Adder, add_blame, add_circumstances, bound_factors
from linksim._experiment.statistics.drift import add_drift, channel_moves
from linksim._experiment.statistics.infeasibility import Infeasibility
from linksim._experiment.statistics.means import Distribution, EpisodeMean, Mean, quotient
from linksim._experiment.statistics.quantities import quantities_of
from linksim._experiment.statistics.tracks import add_tracks, episode_counts
from linksim._io.results.layout import is_label
from linksim._job.variables import as_frames
from linksim._link.channels.presence import where_present
from linksim._link.checks.findings import Finding, Severity, worst_of_each
from linksim._link.checks.validity import findings_in
from linksim._link.planning.design import FIXED_METHODS
from linksim._scenario.keys import schema_key
from linksim._scenario.scenario import Scenario, allows_for_drift, frames_in_trial, per_device

PAPR_EDGES_DB = np.linspace(0, 50, 1001)
_AS_STORED = (
    "feasible",
    "range_m",
    "velocity_mps",
    "angle_deg",
    "detected",
    "false_alarms",
    "ghosts",
    "present",
    "fit_settled",
    "digital_rate_bps",
)
_BUNCH_FRAMES = 10  # an episode's failures are taken to last so long, until enough of them show otherwise
_ROUNDING_MSE = {"single": 1e-10, "double": 1e-24}  # ten times what rounding adds to the mean of unit-variance data


class Tally:
    """``means[name]`` for each stored scalar, and for the errors that follow from them."""

    def __init__(self, scenario: Scenario, scheme: str = "coherent") -> None:
        self.scenario, self.quantities, self.scheme = scenario, quantities_of(scenario), scheme
        self.method = scenario.design.method if scheme == "coherent" else scheme  # which sets the power
        self.first_trial = scenario  # with the values that it drew
        self.channel_estimated = self.channel_moves = False  # in any trial
        self.findings: dict[str, Finding] = {}  # what is outside the model, in the worst trial
        self.most_cells_crossed = np.zeros((scenario.device_count, len(scenario.targets)))
        self.trials = self.frames = 0
        self.means: dict[str, Mean] = defaultdict(Mean)
        if track := scenario.track:  # drawn episodes differ as wholes
            bunch = track.frames if scenario.draws else _BUNCH_FRAMES
            self.means = defaultdict(partial(EpisodeMean, track.frames, bunch))
        self.papr_counts = np.zeros(len(PAPR_EDGES_DB) - 1, np.int64)
        self.position_errors, self.infeasible = (
            Distribution(len(scenario.targets)),
            Infeasibility(scenario.devices.data == "file"),
        )
        self.rounding_mse = _ROUNDING_MSE[scenario.precision]

    def add(self, block: Mapping[str, Array], sends: BoolArray | None = None) -> None:
        """A device's radar is not judged in a trial that it sits out, which ``sends[trial, device]`` tells."""

        def add(name: str, values: Any) -> None:
            if sends is not None and (values.ndim == 3 or name == "false_alarms") and not is_label(name):
                values = np.where(sends.T, values.T, np.nan).T
            if values.ndim == 3 and not is_label(name):
                values = where_present(values, block.get("present"))
            self.means[name].add(values)

        if track := self.scenario.track:
            for name, values in episode_counts(block, track.interval_s).items():
                self.means.setdefault(name, Mean()).add(values)
            add_tracks(add, block := as_frames(block, self.trials))
        conditions = conditions_of(self.scenario, block)
        self._note_conditions(conditions, senses="aircomp_mse" in block)
        self.frames += len(block["feasible"])
        self.trials = self.frames // frames_in_trial(self.scenario)
        for name in block:
            if name.startswith(("aircomp_mse", "drawn_")) or name in _AS_STORED:
                add(name, block[name])
        add("all_feasible", block["feasible"].all(-1))
        # An array's certificate leaves out the channel's error, so the distance from it would say nothing.
        if "aircomp_mse_lower_bound" in block and not (
            self.channel_estimated and self.scenario.uplink.antenna_count > 1
        ):
            designed = block.get("aircomp_mse_predicted_white", block["aircomp_mse_predicted"])
            gap = quotient(designed, block["aircomp_mse_lower_bound"]) - 1
            add("gap", np.where(block["feasible"].all(-1), gap, np.nan))
        for name in ("snr", "sinr"):
            add(name, from_db(block[f"echo_{name}_db"]))
        for key in filter(self.draws_limit, LIMIT_KEYS):
            self.means[key].add(conditions.limits[key])
        self._add_formulas(add, block, conditions)
        self.infeasible.add(block, conditions)
        add_drift(add, block, conditions)
        if "aircomp_mse" in block:
            self._add_aircomp(add, block, conditions)
            self._add_sensing(add, block, conditions)
        if "fit_settled" in block:
            self._note_unsettled()

    @property
    def counted(self) -> str:
        """What its ``frames`` are called."""
        return "frames" if self.scenario.track else "trials"

    @property
    def aims_at_limits(self) -> bool:
        return self.scheme == "coherent" and self.method not in FIXED_METHODS

    def draws_limit(self, key: str) -> bool:
        return any(schema_key(drawn) == f"design.{key}" for drawn in self.scenario.draws)

    def limits(self, key: str) -> FloatArray:
        """``[device]``: the scenario's limits under this key of [design], or the mean of drawn ones. NaN is unset."""
        if self.draws_limit(key):
            return self.means[key].value[:, 0]
        return per_device(getattr(self.scenario.design, key), self.scenario)

    def _note_conditions(self, conditions: Conditions, senses: bool) -> None:
        self.first_trial = self.first_trial if self.trials else conditions.batches[0].scenario
        scenarios = [values.scenario for values in conditions.batches]
        self.channel_estimated |= any(one.uplink.estimated or allows_for_drift(one) for one in scenarios)
        self.channel_moves = self.channel_moves or any(map(channel_moves, conditions.batches))
        self.most_cells_crossed = np.fmax(self.most_cells_crossed, np.fmax.reduce(conditions.cells_crossed))
        if self.scenario.draws or self.scenario.track or not self.trials:
            found = (one for values in conditions.batches for one in findings_in(values, senses, self.trials))
            self.findings = worst_of_each([*self.findings.values(), *found])

    def _note_unsettled(self) -> None:
        settled = self.means["fit_settled"]
        if (counts := np.rint((1 - settled.value) * settled.count)).any():
            message = (
                f"An array's fit stopped without settling {counts.sum():,.0f} times in {self.frames:,} {self.counted}, "
                f"most often at device {counts.argmax()}. Echoes that nearly coincide, or a distorted one, do that. "
                "Those estimates are counted as they were, and the variable fit_settled marks them."
            )
            self.findings["unsettled"] = Finding("unsettled", Severity.DOUBTFUL, counts.sum(), message)

    def _add_formulas(self, add: Adder, block: Mapping[str, Array], conditions: Conditions) -> None:
        seen = block.get("detected", True)
        for q, factors in zip(self.quantities, bound_factors(block, conditions, self.scenario), strict=False):
            crlb, limit = np.where(seen, block[f"{q.name}_crlb_{q.square}"], np.nan), conditions.limits[q.limit_key]
            expected = block.get(f"{q.name}_mse_predicted_{q.square}", crlb)
            if expected is not crlb:
                add(f"{q.name}_predicted", expected)
            add(f"{q.name}_crlb", crlb)
            paper = block.get(f"{q.name}_crlb_paper_{q.square}", np.full_like(crlb, np.nan))
            add(f"{q.name}_crlb_paper", np.where(seen, paper, np.nan))
            add(f"{q.name}_crlb_over_limit", quotient(crlb, limit))
            add(f"{q.name}_expected_over_limit", quotient(expected, limit))
            if self.draws_limit(q.limit_key):
                add(f"{q.name}_limit_under_crlb", crlb > limit * (1 + 1e-6))
            for cause, factor in factors.items():
                add(f"{q.name}_crlb_without_{cause}", quotient(crlb, factor))

    def _add_aircomp(self, add: Adder, block: Mapping[str, Array], conditions: Conditions) -> None:
        mse, predicted = block["aircomp_mse"], block["aircomp_mse_predicted"]
        add("aircomp_difference", mse - predicted)
        add("aircomp_log_ratio", np.log((mse + self.rounding_mse) / (predicted + self.rounding_mse)))
        if self.draws_limit("max_aircomp_mse"):
            add("aircomp_over_limit", mse / conditions.limits["max_aircomp_mse"][:, 0, 0])
        if "papr_db" in block:
            self.papr_counts += np.histogram(block["papr_db"].clip(0, PAPR_EDGES_DB[-1]), PAPR_EDGES_DB)[0]

    def _add_sensing(self, add: Adder, block: Mapping[str, Array], conditions: Conditions) -> None:
        circumstances = add_circumstances(add, block, conditions, self.scenario)
        errors = [block[f"{q.name}_estimate_{q.unit}"] - block[f"{q.name}_{q.unit}"] for q in self.quantities]
        if "detected" in block:
            miss, weight = 1.0 - block["detected"], 1 / conditions.limits["max_miss_rate"]
            add("miss", miss)
            add("miss_weight", np.where(miss, weight, np.nan))
            add("miss_weight_expected", np.broadcast_to(weight, miss.shape))
            add_blame(add, "miss", miss, circumstances)
        else:  # a receiver that must answer and cannot has no bound on its error
            add("unanswered", np.isnan(errors[0]))
            errors = [np.where(np.isnan(error), np.inf, error) for error in errors]
        outlier = (np.abs(errors[0]) > conditions.range_cell_m) | (np.abs(errors[1]) > conditions.velocity_cell_mps)
        if "angle_deg" in block:
            outlier |= conditions.beams_between(block["angle_estimate_deg"], block["angle_deg"]) > 1
        add("outlier", outlier)
        for q, error in zip(self.quantities, errors, strict=True):
            add(f"{q.name}_error", error)
            add(f"{q.name}_mse", error**2)
            if self.draws_limit(q.limit_key):
                add(f"{q.name}_mse_over_limit", quotient(error**2, conditions.limits[q.limit_key]))
            add(f"{q.name}_inlier_mse", np.where(outlier, np.nan, error**2))
            add_blame(add, f"{q.name}_mse", error**2, circumstances)
        self._add_fusion(add, block, conditions)

    def _add_fusion(self, add: Adder, block: Mapping[str, Array], conditions: Conditions) -> None:
        error_m = np.linalg.norm(block["target_position_estimate_m"] - block["target_position_m"], axis=-1)
        add("fused_miss", where_present(np.isnan(error_m), present := block.get("present")))
        if self.scenario.track:  # the network's limit then judges the tracks
            error_m = np.linalg.norm(block["target_position_tracked_m"] - block["target_position_m"], axis=-1)
        error_m = np.where(np.isnan(error_m), np.inf, error_m)
        add("position_over_limit", where_present(~(error_m < conditions.limits["max_position_error_m"][:, 0]), present))
        self.position_errors.add(where_present(error_m, present))
        for name, unit, square in (("position", "m", "m2"), ("velocity", "mps", "m2s2")):
            error = block[f"target_{name}_estimate_{unit}"] - block[f"target_{name}_{unit}"]
            add(f"fused_{name}_mse", (error**2).sum(-1))
            solved = np.isfinite(error).all(-1)[..., None, None]
            add(f"fused_{name}_crlb", np.where(solved, block[f"target_{name}_crlb_{square}"], np.nan))
