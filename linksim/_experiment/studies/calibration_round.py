"""One round of a calibration: what it tried, what it measured, and what that suggests trying next."""

from dataclasses import dataclass, replace

import numpy as np

from linksim._base.arrays import BoolArray, FloatArray
from linksim._base.units import to_db
from linksim._experiment.statistics.means import quotient
from linksim._experiment.statistics.quantities import DESIGNED
from linksim._experiment.statistics.tally import Tally
from linksim._experiment.verdict.summary import Summary
from linksim._link.checks.validity import MOST_MIGRATION_CELLS
from linksim._scenario.scenario import Scenario

_LARGEST_STEP_DB = 3.0  # beyond what the bound itself asks for
_SATURATED_DB = 1.0
_LARGEST_ALLOWANCE_DB = 2.0
_SETTLED_DB = 0.15
_OUTLIER_SHARE = 0.2  # of the MSE, from which outliers count as its cause
_GUARD_STEP_DB, _LARGEST_GUARD_DB = 2.0, 20.0


@dataclass(frozen=True)
class Settings:
    """What a calibration may change."""

    bound: str
    margin_db: FloatArray  # [quantity, device]
    guard_db: FloatArray  # [device]
    trials: int
    seed: int

    def applied_to(self, scenario: Scenario) -> Scenario:
        changes = {f"design.{q.name}_margin_db": row for q, row in zip(DESIGNED, self.margin_db, strict=True)}
        guard = {"design.outlier_guard_db": self.guard_db} if self.guard_db.any() else {}
        return scenario.replace({**changes, **guard, "design.bound": self.bound, "trials": self.trials})

    def designs_as(self, other: "Settings") -> bool:
        same = np.array_equal(self.margin_db, other.margin_db) and np.array_equal(self.guard_db, other.guard_db)
        return same and self.bound == other.bound


@dataclass(frozen=True)
class Round:
    """Arrays are ``[quantity, device]``, each for the device's worst target."""

    settings: Settings
    confirms: bool
    limit: FloatArray
    mse: FloatArray
    lower: FloatArray
    upper: FloatArray  # all of these hold together with the asked confidence, and so do the lower ends
    inlier_mse: FloatArray
    inlier_upper: FloatArray
    designed: FloatArray  # the mean of what the designer holds to the limits
    expected: FloatArray  # and of the best forecast of the error: the prediction, or else the exact bound
    summary: Summary
    migrates: bool  # a target crosses range cells, which the model leaves out

    @classmethod
    def of(
        cls, tally: Tally, summary: Summary, settings: Settings, limit: FloatArray, confidence: float, confirms: bool
    ) -> "Round":
        designed = {"paper": "crlb_paper", "receiver": "predicted"}.get(settings.bound, "crlb")
        rows = []
        for q, own in zip(DESIGNED, limit, strict=True):
            mse, inliers = tally.means[f"{q.name}_mse"], tally.means[f"{q.name}_inlier_mse"]
            judged, scale = mse, np.ones(1)
            # Each error is then a share of its own trial's limit, and is put here on the usual limit's scale.
            if tally.draws_limit(q.limit_key):
                judged, scale = tally.means[f"{q.name}_mse_over_limit"], np.nan_to_num(own, posinf=0)[:, None]
            measured = np.array([judged.value, *judged.square_interval(confidence)]) * scale
            of_inliers = np.array([inliers.value, inliers.square_interval(confidence)[1]])
            theory = [tally.means[f"{q.name}_{name}"].value for name in (designed, designed.removesuffix("_paper"))]
            rows.append([*measured, *(of_inliers * quotient(measured[0], mse.value)), *theory])
        columns = np.where(np.isnan(rows), np.inf, rows).max(-1).swapaxes(0, 1)
        mse_, lower, upper, inlier_mse, inlier_upper, aimed, expected = columns
        migrates = bool(tally.most_cells_crossed.max() > MOST_MIGRATION_CELLS)
        return cls(
            settings, confirms, limit, mse_, lower, upper, inlier_mse, inlier_upper, aimed, expected, summary, migrates
        )

    def over_limit(self, values: FloatArray) -> FloatArray:
        return np.where(self.limit < np.inf, quotient(values, self.limit), 0)

    @property
    def excess(self) -> float:
        """The worst upper confidence limit, over its limit."""
        return float(self.over_limit(self.upper).max())

    @property
    def holds(self) -> bool:
        return self.excess <= 1

    @property
    def refuted(self) -> bool:
        """Whether some limit is surely missed, so that more trials of these settings would not help."""
        return bool((self.over_limit(self.lower) > 1).any())

    @property
    def spoilt_by_outliers(self) -> BoolArray:
        return (self.over_limit(self.upper) > 1) & (self.inlier_mse < (1 - _OUTLIER_SHARE) * self.mse)

    @property
    def has_unforeseen_outliers(self) -> bool:
        """Whether outliers spoil a device whose forecast is within its limits, and so is not merely short of power."""
        return bool((self.spoilt_by_outliers & (self.over_limit(self.expected) <= 1.01).all(0)).any())

    def with_more_guard(self, settings: Settings) -> Settings:
        raised = np.minimum(settings.guard_db + _GUARD_STEP_DB, np.maximum(_LARGEST_GUARD_DB, settings.guard_db))
        return replace(settings, guard_db=np.where(self.spoilt_by_outliers.any(0), raised, settings.guard_db))

    def next_margins(self, guarded: bool) -> FloatArray:
        """Aim so that the upper limit of another run, whose MSE differs from this one's by chance, still holds.

        Where the design is ``guarded``, outliers are left to the guard, and the margins answer for the rest.
        """
        margin_db, limit, spoilt = self.settings.margin_db, self.limit, self.spoilt_by_outliers & guarded
        mse, upper = np.where(spoilt, self.inlier_mse, self.mse), np.where(spoilt, self.inlier_upper, self.upper)
        with np.errstate(invalid="ignore"):
            width_db = to_db(quotient(upper, mse))
            luck_db = self._luck_db(mse, width_db) if guarded else 0.0
            missed_db = np.nan_to_num(to_db(quotient(upper, limit)), nan=0.0)
            over_db = np.nan_to_num(missed_db + np.minimum(width_db, _LARGEST_ALLOWANCE_DB) - luck_db, nan=0.0)
            over_db = np.where(missed_db > 0, np.maximum(over_db, missed_db + _SETTLED_DB), over_db)
            binds_from_db = np.nan_to_num(to_db(quotient(limit, self.designed)), nan=0.0, posinf=0.0, neginf=0.0)
            bound_over_db = np.clip(np.nan_to_num(to_db(quotient(self.expected, limit))), 0, 100) * (not guarded)
        # A margin does nothing until its limit binds, and nothing more once the design has given all it can.
        saturated = (over_db < 0) & (margin_db > binds_from_db + _SATURATED_DB)
        start_db = np.where(saturated | (over_db > 0) & (binds_from_db > margin_db), binds_from_db, margin_db)
        step_db = np.clip(over_db, -100, bound_over_db + _LARGEST_STEP_DB * (1 + guarded))
        return np.where(limit < np.inf, np.clip(start_db + step_db, 0, 100), 0).round(2)

    def is_near(self, settings: Settings) -> bool:
        """Whether these settings differ from this round's by less than it could measure."""
        widths_db = to_db(quotient(self.upper, self.mse))
        step_db = (
            max(_SETTLED_DB, np.min(widths_db, where=np.isfinite(widths_db), initial=1.5) / 3)
            if self.holds
            else _SETTLED_DB
        )
        moved = np.abs(settings.margin_db - self.settings.margin_db).max()
        return bool(moved < step_db) and np.array_equal(settings.guard_db, self.settings.guard_db)

    def trials_to_decide(self) -> int:
        """About how many trials would bring each upper limit under its limit, with room for chance."""
        with np.errstate(invalid="ignore"):
            factor = (
                2 * quotient(to_db(quotient(self.upper, self.mse)), np.maximum(-to_db(self.over_limit(self.mse)), 0))
            ) ** 2
        return int(self.settings.trials * np.clip(np.nanmax(factor, initial=0), 2, 5))

    def _luck_db(self, mse: FloatArray, width_db: FloatArray) -> FloatArray:
        """The part of each MSE that is chance, where the prediction times one common factor explains the rest."""
        over_db = to_db(quotient(mse, self.expected))
        known = np.isfinite(over_db) & np.isfinite(width_db)
        common_db = np.array(
            [np.median(row[some]) if some.any() else 0.0 for row, some in zip(over_db, known, strict=True)]
        )
        luck_db = over_db - common_db[:, None]
        return np.where(known & (np.abs(luck_db) < width_db), luck_db, 0.0)
