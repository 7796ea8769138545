"""The maps of coverage, and of the power that the scenario's limits need."""

from collections.abc import Callable
from typing import NamedTuple, TypeVar

import numpy as np

from linksim._base.arrays import BoolArray, FloatArray
from linksim._base.blas import one_blas_thread
from linksim._base.units import from_db, to_db
from linksim._link.choices import receiver_for
from linksim._link.coverage.floor import QUANTILES, floor_of
from linksim._link.coverage.location import Cases, Locator
from linksim._link.coverage.views import Information, OtherEchoes, Sight
from linksim._link.records import join
from linksim._scenario.geometry import geometry_at
from linksim._scenario.scenario import Scenario, fluctuations_of, per_device
from linksim._scenario.trial_values import TrialValues
from linksim._sensing.receivers.detection_curve import detection_curve

Part = TypeVar("Part")
SEARCHED_DB = -80, 100  # about the scenario's power
_LEVEL_STEP_DB, _HALVINGS = 6, 11  # the last leaves 0.09 dB
_CASES, _FEWEST_CASES, _MOST_CASES = 512, 128, 2048  # for the maps, and for each step of the search
_CASES_OVER = 12  # so many of the search's cases may be over the position's limit, as far as their number allows
_VALUES_AT_ONCE = 2**18
_NEAREST_M = 0.01  # a point on a device is moved this far
_LIMIT_KEYS = "max_range_mse_m2", "max_velocity_mse_m2s2", "max_angle_mse_deg2"


class Maps(NamedTuple):
    """``[point]``, or ``[point, device]``."""

    detection_probability: FloatArray
    location_probability: FloatArray
    position_bound_m: FloatArray
    power_needed_dbm: FloatArray
    covered: BoolArray  # located, and within any limit, in the scenario's percentile of the frames
    limits_met: BoolArray  # at the scenario's own power
    in_reach: BoolArray
    crowded: BoolArray  # by another echo at some device, where the formulas are rough


class Mapper:
    """For a scenario with detection and without draws."""

    def __init__(self, scenario: Scenario) -> None:
        targets = scenario.model_dump(exclude_defaults=True).get("targets", [{}])
        rest = scenario.replace({"targets": [one for one in targets[1:] if one.get("presence") != 0]})
        place = geometry_at(TrialValues(scenario))
        self._place_m, self._devices_m = place.targets.position_m[0, 0], place.devices.position_m[0]
        self._alone = scenario.replace({"targets": [targets[0] | {"position_m": self._place_m}], "clutter": []})
        self._design, self._receiver = scenario.design, receiver_for(scenario)
        self._others, self._power_mw = OtherEchoes.of(rest, self._receiver), TrialValues(scenario).power_mw[0]
        self._common_mw = np.full_like(self._power_mw, self._power_mw.max())
        levels_db = (
            np.arange(SEARCHED_DB[0] // _LEVEL_STEP_DB, 1 + -(-SEARCHED_DB[1] // _LEVEL_STEP_DB)) * _LEVEL_STEP_DB
        )
        with one_blas_thread():
            self._floor = self._common_floor = floor_of(rest, self._receiver, self._common_mw, levels_db * 1.0)
            if np.ptp(self._power_mw):
                self._floor = floor_of(rest, self._receiver, self._power_mw, np.zeros(1))
        self._share = self._design.position_percentile / 100
        needed = _CASES_OVER / max(1 - self._share, 1e-9)
        cases = int(np.clip(2 ** np.ceil(np.log2(needed)), _FEWEST_CASES, _MOST_CASES))
        self._cases, self._search_cases = (
            Cases.of(count, scenario.device_count, fluctuations_of(scenario)[0])
            for count in (max(_CASES, cases), cases)
        )

    def positions_m(self, points_m: FloatArray) -> FloatArray:
        """The target's, at its own height over ``points_m[point, 2]``."""
        positions_m = np.column_stack([points_m, np.tile(self._place_m[2:], (len(points_m), 1))])
        for device_m in self._devices_m:
            positions_m[np.linalg.norm(positions_m - device_m, axis=-1) < _NEAREST_M / 2, 0] += _NEAREST_M
        return positions_m

    def maps(self, points_m: FloatArray, progress: Callable[[str, int, int], None]) -> Maps:
        def in_parts(
            label: str, work: Callable[[FloatArray], Part], positions_m: FloatArray, cases: Cases
        ) -> list[Part]:
            devices, parts = len(self._power_mw), []
            step = max(1, _VALUES_AT_ONCE // max(cases.fade.size, devices * max(devices, 2 * QUANTILES)))
            for start in range(0, len(positions_m), step):
                progress(label, start, len(positions_m))
                parts.append(work(positions_m[start : start + step]))
            progress(label, len(positions_m), len(positions_m))
            return parts

        with one_blas_thread():
            maps = join(in_parts("Mapping", self._maps_at, positions_m := self.positions_m(points_m), self._cases))
            if (possible := maps.power_needed_dbm < np.inf).any():
                found = in_parts("Mapping the power", self._least_gain_db, positions_m[possible], self._search_cases)
                maps.power_needed_dbm[possible] = to_db(self._common_mw[0]) + np.concatenate(found)
        return maps

    def _look_at(self, positions_m: FloatArray) -> tuple[Sight, Information, Locator]:
        sight = Sight(self._alone, positions_m, self._receiver, self._others)
        information = sight.information(self._floor, self._power_mw, np.ones(len(positions_m)))
        return sight, information, Locator(sight, self._receiver, bool(self._others.heard.any()), information)

    def _maps_at(self, positions_m: FloatArray) -> Maps:
        """The power needed is only 0 as yet, or infinite where even the most is too little."""
        (sight, information, locator), limit_m = self._look_at(positions_m), self._design.max_position_error_m
        location, curve = (
            locator.locate(information, self._cases, limit_m),
            detection_curve(self._receiver, sight.fluctuation),
        )
        covered = location.within_limit >= self._share - 1e-9
        return Maps(
            curve.probability[curve.place_of(information.sinr)].mean(-1),
            location.probability,
            location.bound_m,
            np.where(self._is_enough(np.full(len(covered), SEARCHED_DB[1]), sight, locator), 0, np.inf),
            covered,
            self._devices_meet_limits(information, sight) & (covered | (limit_m == np.inf)),
            sight.in_reach,
            np.asarray(sight.crowded.any(-1)),
        )

    def _least_gain_db(self, positions_m: FloatArray) -> FloatArray:
        """By halving, since more power never does harm. It is minus infinity where the least is enough."""
        (sight, *_, locator), (low, high) = self._look_at(positions_m), np.outer(SEARCHED_DB, np.ones(len(positions_m)))
        for _halving in range(_HALVINGS):
            enough = self._is_enough(middle := (low + high) / 2, sight, locator)
            low, high = np.where(enough, low, middle), np.where(enough, middle, high)
        return np.where(low > SEARCHED_DB[0], high, -np.inf)

    def _is_enough(self, gain_db: FloatArray, sight: Sight, locator: Locator) -> BoolArray:
        information = sight.information(self._common_floor, self._common_mw, from_db(gain_db))
        met, limit_m = self._devices_meet_limits(information, sight), self._design.max_position_error_m
        if limit_m < np.inf and met.any():
            met &= locator.locate(information, self._search_cases, limit_m).within_limit >= self._share - 1e-9
        return met

    def _devices_meet_limits(self, information: Information, sight: Sight) -> BoolArray:
        """As in a run, a device's errors are those of the frames in which it detects the target."""
        if self._design.judge == "network":
            return np.ones(len(sight.sine), bool)
        curve = detection_curve(self._receiver, sight.fluctuation)
        place = curve.place_of(information.sinr)
        chance, weakness = curve.probability[place].mean(-1), curve.weakness[place]
        met = 1 - chance <= per_device(self._design.max_miss_rate, self._alone) + 1e-9
        units = 1.0, 1.0, np.degrees(1) ** 2 / np.maximum(1 - sight.sine**2, 1e-12)
        for key, known, unit in zip(
            _LIMIT_KEYS[: 2 + (self._receiver.antennas > 1)], information[1:], units, strict=False
        ):
            limit = per_device(getattr(self._design, key), self._alone)
            with np.errstate(divide="ignore", invalid="ignore"):
                met &= (limit == np.inf) | (
                    np.where(weakness > 0, weakness / known, 0).mean(-1) / chance * unit <= limit
                )
        return np.asarray(met.all(-1))
