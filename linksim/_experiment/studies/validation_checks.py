"""The checks that a sound receiver passes. One fails only if its whole interval is outside what is allowed."""

from collections import defaultdict
from collections.abc import Iterator

import numpy as np

from linksim._base.arrays import BoolArray
from linksim._experiment.statistics.means import Mean, measured, quotient
from linksim._experiment.statistics.quantities import Quantity
from linksim._experiment.statistics.tally import Tally
from linksim._experiment.verdict.aircomp_summary import explain_difference
from linksim._experiment.verdict.cures import faults_of
from linksim._experiment.verdict.summary import Summary
from linksim._job.variables import Variables

_TOLERATED_BIAS = 0.1  # standard deviations of the bound
_LEAST_TRIALS = 20
_PRIOR_TOLERANCE = 0.05  # a prediction from an estimate treats each subcarrier alone, though their channels are related


class ScaledErrors:
    """Errors over the root of their own trial's bound: in all trials, and in those above the threshold region."""

    def __init__(self, quantities: tuple[Quantity, ...]) -> None:
        self._quantities = quantities
        self._means: dict[str, Mean] = defaultdict(Mean)

    def add(self, block: Variables, clear: BoolArray) -> None:
        """``clear[trial, device, target]`` rests on the SINR alone, and never on how an estimate turned out."""
        self._means["clear"].add(clear)
        for q in self._quantities:
            bound = block[f"{q.name}_crlb_{q.square}"]
            error = block[f"{q.name}_estimate_{q.unit}"] - block[f"{q.name}_{q.unit}"]
            error = np.where(np.isfinite(bound), quotient(error, np.sqrt(bound)), np.nan)
            self._means[f"{q.name} all"].add(error**2)
            error = np.where(clear & (_is_local(block) if q.name == "angle" else True), error, np.nan)
            self._means[f"{q.name} bias"].add(error)
            self._means[f"{q.name} efficiency"].add(error**2)
            self._means[f"{q.name} pooled"].add(quotient(np.nansum(error**2, (1, 2)), np.isfinite(error).sum((1, 2))))

    @property
    def above_threshold(self) -> BoolArray:
        """Whether most trials of each ``[device, target]`` were clear, so that it is checked."""
        return self._means["clear"].value > 0.5

    def ratio(self, quantity: str, index: tuple[int, ...]) -> dict[str, float]:
        """The MSE over the bound: in the checked trials, or in all where there is no check."""
        checked = self.above_threshold[index] and self._means[f"{quantity} efficiency"].count[index]
        mean = self._means[f"{quantity} {'efficiency' if checked else 'all'}"]
        return measured(mean, mean.positive_interval(), index)

    def precision(self) -> float:
        """The widest 95% half-width of the ratios, relative to its value."""
        ratios = [
            self.ratio(q.name, index) for q in self._quantities for index in np.ndindex(self.above_threshold.shape)
        ]
        widths = np.log(quotient([r["high"] for r in ratios], [r["value"] for r in ratios]))
        return float(np.nanmax(widths)) if np.isfinite(widths).any() else np.inf

    def most_checks(self) -> int:
        return len(self._quantities) * (2 * self.above_threshold.size + 1)

    def checks(self, snr_db: float, tolerance: float, confidence: float) -> Iterator[Summary]:
        several = self.above_threshold.shape[1] > 1
        views = [((k, t), f"device {k}" + f", target {t}" * several) for k, t in np.argwhere(self.above_threshold)]
        subjects: list[tuple[str, tuple[int, ...], str]] = [("pooled", (), "all devices")] * (len(views) > 1)
        subjects += [(kind, *view) for kind in ("efficiency", "bias") for view in views]
        for q in self._quantities:
            for kind, index, who in subjects:
                mean = self._means[f"{q.name} {kind}"]
                if mean.count[index] >= _LEAST_TRIALS:
                    interval = mean.interval(confidence) if kind == "bias" else mean.positive_interval(confidence)
                    result = measured(mean, interval, index)
                    fault = _bias_fault(result) if kind == "bias" else _efficiency_fault(result, tolerance)
                    failure = fault and f"At {snr_db:g} dB, {who}: the {q.name} {fault}."
                    name = f"{q.name} {'bias' if kind == 'bias' else 'efficiency'}"
                    yield {"check": name, "snr_db": snr_db, "of": who, **result, "failure": failure}


def _is_local(block: Variables) -> BoolArray:
    """Whether the angle is so far from the array's ends that its error is in proportion to that of its sine."""
    return 90 - np.abs(block["angle_deg"]) > 10 * np.sqrt(block["angle_crlb_deg2"])


def _bias_fault(bias: dict[str, float]) -> str | None:
    if max(bias["low"], -bias["high"]) > _TOLERATED_BIAS:
        return f"estimate is biased by {bias['value']:+.3g} standard deviations of the bound"
    return None


def _efficiency_fault(ratio: dict[str, float], tolerance: float) -> str | None:
    size = f"MSE is {ratio['value']:.3g} times the exact bound"
    if ratio["high"] < 1 - tolerance:
        return f"{size}, which no honest unbiased estimator can beat"
    return size if ratio["low"] > 1 + tolerance else None


def aircomp_check(snr_db: float, tally: Tally, aircomp: Summary, confidence: float) -> Summary:
    """It fails on any sure difference, however small. A prediction from an estimated channel rests on a prior, so it
    is allowed its tolerance, and to be cautious."""
    difference, estimated = tally.means["aircomp_difference"], aircomp["channel_estimated"]
    result = measured(difference, difference.interval(confidence))
    allowed = tally.rounding_mse / 10 + _PRIOR_TOLERANCE * estimated * aircomp["predicted"]
    too_high = result["low"] > allowed or (aircomp["agreement"] == "differs" and result["value"] > 0)
    failure = None
    if too_high or (result["high"] < -allowed and not estimated):
        failure = f"At an uplink SNR of {snr_db:.0f} dB: {explain_difference(aircomp, faults_of(aircomp, tally)[0])}"
    return {"check": "AirComp prediction", "snr_db": snr_db, "of": "access point", **result, "failure": failure}
