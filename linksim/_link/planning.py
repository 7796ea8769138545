"""Posing each trial's design problem, and having it solved by the scenario's method."""

from dataclasses import replace

import numpy as np

from linksim._base.arrays import FloatArray
from linksim._base.errors import InputError
from linksim._base.units import from_db
from linksim._design.aggregator import best_aggregator
from linksim._design.limits import meets_limits, reachable_limits
from linksim._design.methods import METHODS, design_transceivers
from linksim._design.problem import DesignProblem, SensingLimits, Transceivers
from linksim._link.extensions import Designer, call_designer, check_precoder
from linksim._link.inputs import Inputs
from linksim._link.radar_scene import RadarState
from linksim._link.uplink import UplinkState
from linksim._scenario.scenario import Scenario, per_device

_LIMIT_KEYS = (("design.max_range_mse_m2", "m²"), ("design.max_velocity_mse_m2s2", "m²/s²"))


class Planner:
    """It sees the channel estimate, and the mean powers of the echoes, as a tracker would supply them."""

    def __init__(self, scenario: Scenario, inputs: Inputs, designer: Designer | None, echo_gain: FloatArray) -> None:
        self._settings = settings = scenario.design
        self._ofdm, self._designer, self._stored = scenario.numerology, designer, inputs.precoders
        self.power_mw = from_db(per_device(scenario.devices.power_dbm, scenario))
        self.data_power = np.ones_like(self.power_mw)
        if inputs.readings:
            self.data_power = np.diagonal(inputs.readings.covariance).real
        if self._stored is not None:
            check_precoder(self._stored, self.power_mw, self._ofdm, f"design.file: {settings.file}")
        self._noise_mw = float(from_db(scenario.uplink.noise_dbm))
        self._allows_for_error = settings.robust and settings.method in ("optimal", "file", "custom")
        self._cooperative = scenario.radar.cancellation == "cooperative"
        self._asked = self._aimed = None
        if settings.bound != "none":
            self._asked = SensingLimits(
                settings.bound,
                echo_gain.min(-1) * self.data_power,  # the limits hold for each device's weakest target
                float(from_db(scenario.radar.noise_dbm)),
                per_device(settings.max_range_mse_m2, scenario),
                per_device(settings.max_velocity_mse_m2s2, scenario),
            )
            self._aimed = replace(
                self._asked,
                max_range_mse_m2=self._asked.max_range_mse_m2 / from_db(settings.range_margin_db),
                max_velocity_mse_m2s2=self._asked.max_velocity_mse_m2s2 / from_db(settings.velocity_margin_db),
            )

    def design(self, uplink: UplinkState, radar: RadarState, trials: range, history: bool = False) -> Transceivers:
        sensing = self._aimed
        if sensing is not None and radar.expected_coupling is not None and not self._cooperative:
            coupling = radar.expected_coupling
            sensing = replace(
                sensing, coupling=coupling if (self.data_power == 1).all() else coupling * self.data_power[:, None]
            )
        response, variance = (
            (uplink.believed, uplink.error_variance) if self._allows_for_error else (uplink.estimate, None)
        )
        problem = DesignProblem(self._ofdm, response, self.power_mw, self._noise_mw, sensing, variance)
        if self._settings.method in METHODS:
            return design_transceivers(problem, self._settings.method, history=history)
        if self._stored is not None:
            precoder = self._stored[np.array(trials) % len(self._stored)]
            return Transceivers(precoder, best_aggregator(problem, precoder), meets_limits(problem, precoder))
        assert self._designer is not None
        answers = [call_designer(self._designer, _one_trial(problem, i), trial) for i, trial in enumerate(trials)]
        precoder = np.stack([precoder for precoder, _ in answers])
        best = best_aggregator(problem, precoder)
        aggregator = np.stack([best[i] if chosen is None else chosen for i, (_, chosen) in enumerate(answers)])
        return Transceivers(precoder, aggregator, meets_limits(problem, precoder))

    def reachable(self) -> tuple[FloatArray, FloatArray] | None:
        """Each device's least range and velocity bounds at full power against noise alone, if the design has limits."""
        if self._asked is None:
            return None
        shaped = self._settings.method in ("optimal", "file", "custom")
        return reachable_limits(self._ofdm, self.power_mw, self._asked, shaped)

    def require_reachable(self) -> None:
        """Refuse limits that no trial can meet. Interference and fading only mark the trials that they spoil."""
        if self._asked is None or (reachable := self.reachable()) is None:
            return
        limits = self._asked.max_range_mse_m2, self._asked.max_velocity_mse_m2s2
        complaints = []
        for (key, unit), best, limit in zip(_LIMIT_KEYS, reachable, limits, strict=True):
            excess = np.where(limit < np.inf, best, 0) / limit
            if excess[device := int(np.argmax(excess))] > 1 + 1e-9:
                reach = f"At full power, against noise alone, the best that it can reach is {best[device]:.4g} {unit}."
                if best[device] == np.inf:
                    reach = "One symbol tells nothing of velocity, nor one subcarrier of range: set this limit to inf."
                complaints.append(f"{key}: device {device} cannot reach {limit[device]:g} {unit}. {reach}")
        if complaints:
            mend = 'Raise the limit or devices.power_dbm, lower radar.noise_dbm, or set design.bound = "none".'
            raise InputError("\n".join([*complaints, mend]))


def _one_trial(problem: DesignProblem, index: int) -> DesignProblem:
    sensing = problem.sensing
    if sensing is not None and sensing.coupling is not None:
        sensing = replace(sensing, coupling=sensing.coupling[index].copy())
    variance = problem.response_error_variance
    variance = variance[index] if variance is not None and variance.ndim == 3 else variance
    return replace(problem, response=problem.response[index], sensing=sensing, response_error_variance=variance)
