"""The running statistics of a job's trials."""

from collections import defaultdict
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from linksim._base.arrays import Array
from linksim._base.units import from_db
from linksim._experiment.statistics import Mean, quotient
from linksim._waveform.numerology import Numerology

PAPR_EDGES_DB = np.linspace(0, 50, 1001)


class Quantity(NamedTuple):
    """The names that go with range, or with velocity."""

    name: str
    unit: str  # as the suffix of a variable
    square: str
    symbol: str  # of the squared unit, for people

    @property
    def limit_key(self) -> str:
        return f"max_{self.name}_mse_{self.square}"


QUANTITIES = (Quantity("range", "m", "m2", "m²"), Quantity("velocity", "mps", "m2s2", "m²/s²"))


class Tally:
    """``means[name]`` for each stored scalar, and for the errors that follow from them."""

    def __init__(self, ofdm: Numerology) -> None:
        self._ofdm = ofdm
        self.trials = 0
        self.means: dict[str, Mean] = defaultdict(Mean)
        self.papr_counts = np.zeros(len(PAPR_EDGES_DB) - 1, np.int64)

    def add(self, block: Mapping[str, Array]) -> None:
        means = self.means
        self.trials += len(block["feasible"])
        for name in block:
            if name.startswith("aircomp_mse") or name in (
                "feasible",
                "range_m",
                "velocity_mps",
                "detected",
                "false_alarms",
            ):
                means[name].add(block[name])
        means["all_feasible"].add(block["feasible"].all(-1))
        if "aircomp_mse_lower_bound" in block:
            designed = block.get("aircomp_mse_predicted_white", block["aircomp_mse_predicted"])
            gap = quotient(designed, block["aircomp_mse_lower_bound"]) - 1
            means["gap"].add(np.where(block["feasible"].all(-1), gap, np.nan))
        for name in ("snr", "sinr"):
            means[name].add(from_db(block[f"echo_{name}_db"]))
        seen = block.get("detected", True)
        for q in QUANTITIES:
            means[f"{q.name}_crlb"].add(np.where(seen, block[f"{q.name}_crlb_{q.square}"], np.nan))
            means[f"{q.name}_crlb_paper"].add(np.where(seen, block[f"{q.name}_crlb_paper_{q.square}"], np.nan))
        if "aircomp_mse" in block:
            self._add_measurements(block)

    def _add_measurements(self, block: Mapping[str, Array]) -> None:
        means = self.means
        means["aircomp_difference"].add(block["aircomp_mse"] - block["aircomp_mse_predicted"])
        errors = [block[f"{q.name}_estimate_{q.unit}"] - block[f"{q.name}_{q.unit}"] for q in QUANTITIES]
        outlier = (np.abs(errors[0]) > self._ofdm.range_cell_m) | (np.abs(errors[1]) > self._ofdm.velocity_cell_mps)
        means["outlier"].add(outlier)
        means["past_prefix"].add(block["range_m"] > self._ofdm.prefix_range_m)
        for q, error in zip(QUANTITIES, errors, strict=True):
            means[f"{q.name}_error"].add(error)
            means[f"{q.name}_mse"].add(error**2)
            means[f"{q.name}_inlier_mse"].add(np.where(outlier, np.nan, error**2))
        for name, unit, square in (("position", "m", "m2"), ("velocity", "mps", "m2s2")):
            error = block[f"target_{name}_estimate_{unit}"] - block[f"target_{name}_{unit}"]
            means[f"fused_{name}_mse"].add((error**2).sum(-1))
            solved = np.isfinite(error).all(-1)[..., None, None]
            means[f"fused_{name}_crlb"].add(np.where(solved, block[f"target_{name}_crlb_{square}"], np.nan))
        if "papr_db" in block:
            self.papr_counts += np.histogram(block["papr_db"].clip(0, PAPR_EDGES_DB[-1]), PAPR_EDGES_DB)[0]
