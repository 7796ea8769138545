"""Why a sensing limit is not shown to be met. A cause is named only where the trials themselves show it."""

import math
from collections.abc import Sequence
from typing import Any, Literal, NamedTuple

from linksim._base.units import to_db
from linksim._experiment.statistics.quantities import ANGLE, Quantity
from linksim._experiment.statistics.tally import Tally
from linksim._link.checks.radar_levels import WEAK_FRAME_SNR
from linksim._scenario.scenario import may_fluctuate

Entry = dict[str, Any]
_ON_LIMIT = 0.85, 1.05  # the expected error over the limit, of a design that aims at it
_CAUSES_OF_MISSES = "past_reach", "aliased", "removed", "weak", "full", "crowded"
_MATTERS = 2.0  # a factor on the bound that is worth naming even if the limit would be missed without it


class Reason(NamedTuple):
    """A sentence with its numbers apart, so that devices which differ only in those can share it."""

    template: str
    numbers: dict[str, float]
    kind: Literal["on its limit", "few trials", "other"] = "other"

    def __str__(self) -> str:
        return shared_sentence([self])


class _Span(NamedTuple):
    least: float
    most: float

    def __format__(self, style: str) -> str:
        ends = (f"{end:,.0f}" if style == ".3g" and 999 < end < 1e6 else format(end, style) for end in self)
        return " to ".join(dict.fromkeys(ends))


def shared_sentence(reasons: Sequence[Reason]) -> str:
    """Reasons of one template as one, with the span of each number."""
    columns = {name: [reason.numbers[name] for reason in reasons] for name in reasons[0].numbers}
    return reasons[0].template.format(**{name: _Span(min(c), max(c)) for name, c in columns.items()})


def cause_sentence(cause: str | None) -> str:
    return f" Simulated again without {cause}, most of that excess is gone." if cause else ""


def _says(template: str, **numbers: float) -> Reason:
    return Reason(template, numbers)


class Explainer:
    """For one device and target. ``causes`` has what simulating again without it has shown, by quantity."""

    def __init__(self, view: Entry, tally: Tally, causes: dict[str, str]) -> None:
        self._view, self._tally, self._causes = view, tally, causes

    def _mean(self, name: str) -> float:
        means = self._tally.means
        return float(means[name].value[self._view["device"], self._view["target"]]) if name in means else 0.0

    def _cause(self, quantity: str) -> str:
        return cause_sentence(self._causes.get(quantity))

    def _unmeasured(self) -> Reason:
        present = self._tally.means.get("present")
        if present is not None and not present.value[self._view["target"]]:
            return Reason("The target was in none of these trials.", {}, "few trials")
        return _says("It sat out every round, so it measured nothing.")

    def migration(self) -> Reason:
        return _says(
            "The simulated errors meet the limit, but they leave out that the target crosses {cells:.3g} range cells "
            "in a frame.",
            cells=float(self._tally.most_cells_crossed[self._view["device"], self._view["target"]]),
        )

    def misses(self) -> Reason:
        entry = self._view["miss_rate"]
        rate, limit = entry["value"], entry["limit"]
        if math.isnan(rate):
            return self._unmeasured()
        if entry["status"] == "undecided":
            template = "{frames:.0f} frames cannot tell the miss rate of {rate:.1%} from its limit; more would decide."
            frames = self._tally.means["miss"].count[self._view["device"], self._view["target"]]
            return Reason(template, {"frames": int(frames), "rate": rate}, "few trials")
        why = self._circumstance("miss", _CAUSES_OF_MISSES)
        missed = "The target is missed in {rate:.1%} of the frames, against a limit of {limit:.1%}."
        text, numbers = (f"{missed} {why.template}", why.numbers) if why else (missed + self._cause("detection"), {})
        return _says(text, rate=rate, limit=limit, **numbers)

    def error(self, quantity: Quantity, surely_at_least: float) -> Reason:
        """``surely_at_least`` is the MSE's lower end at the joint confidence."""
        view, entry, unit = self._view, self._view[quantity.name], quantity.symbol
        mse, limit, outliers = entry["mse"]["value"], entry["limit"], view["outlier_rate"]["value"]
        name, expected = ("prediction", entry["predicted"]) if "predicted" in entry else ("bound", entry["crlb"])
        if math.isnan(view["range_m"]):
            return self._unmeasured()
        if math.isnan(mse):
            why = self._circumstance("miss", _CAUSES_OF_MISSES)
            return _says(
                f"The target was never detected. {why.template if why else ''}".strip(), **(why.numbers if why else {})
            )
        if share := self._mean("unanswered"):
            return _says(
                "The device sent or heard nothing in {share:.1%} of the trials, so it had no estimate.", share=share
            )
        out_of_sight = "past_reach", *{"velocity": ["aliased"], "angle": ["ambiguous"]}.get(quantity.name, [])
        if mse > max(limit, 2 * entry["crlb"]) and (why := self._circumstance(f"{quantity.name}_mse", out_of_sight)):
            return why
        if entry["mse"]["high"] <= limit and expects_unseen_outliers(entry, self._tally):
            if why := self._circumstance(f"{quantity.name}_mse", ("past_reach",)):
                return why
            return _says(
                f"These trials meet the limit, but rare outliers put the predicted MSE at {{mse:.3g}} {unit}; it takes "
                "more trials to see them.",
                mse=expected,
            )
        if "mse_over_limit" in entry and not entry["bound_met"]:
            share = self._mean(f"{quantity.name}_limit_under_crlb")
            return _says(
                "In {share:.1%} of the trials, the limit that was drawn is below the exact bound.", share=share
            )
        if entry["crlb"] > _ON_LIMIT[1] * limit:
            return self._high_bound(quantity)
        if outliers and not entry["inlier_mse"] > 0.8 * mse:
            return self._outliers(quantity)
        if math.isnan(entry["mse"]["low"]):
            return _says("One estimate gives no interval; it takes more trials.")
        if surely_at_least > 1.05 * expected or quantity.name in self._causes:
            size = "{ratio:.3g} times" if expected else "above"
            template = f"The error is {size} the {name}.{self._cause(quantity.name)}"
            return _says(template, ratio=mse / expected if expected else math.inf)
        return self._as_expected(quantity, name, expected)

    def _as_expected(self, quantity: Quantity, name: str, expected: float) -> Reason:
        """The measurement does not contradict the formula."""
        entry, design = self._view[quantity.name], self._tally.scenario.design
        share, (slow, loss_db) = self._mean(f"{quantity.name}_expected_over_limit"), self._clutter_loss(quantity)
        numbers = {"share": share, "loss_db": loss_db}
        if share > _ON_LIMIT[1]:
            infeasible = self._view["infeasible_trials"] / self._tally.frames
            why = ", and the design is infeasible in {infeasible:.1%} of the trials" * (infeasible > 0)
            template = f"The bound meets the limit, but the predicted error is {{mse:.3g}} {quantity.symbol}{why}."
            return _says(template + slow, mse=expected, infeasible=infeasible, **numbers)
        if entry["status"] == "missed":
            ratio = entry["mse"]["value"] / expected
            return _says(f"The error is {{ratio:.3g}} times the {name}, which leaves it no room.", ratio=ratio)
        if share < _ON_LIMIT[0]:
            template = f"The {name} is {{share:.2g}} of the limit, but these trials are too few to show it."
            return Reason(template + slow, numbers, "few trials")
        aims = design.bound in ("receiver", "exact") and self._tally.aims_at_limits and quantity != ANGLE
        template = f"The {name} is {{share:.3g}} of the limit, and the measured error is within sampling error of both."
        return Reason(template + slow, numbers, "on its limit" if aims else "few trials")

    def _clutter_loss(self, quantity: Quantity) -> tuple[str, float]:
        """A further sentence, if clutter removal costs much, and its ``loss_db``."""
        unremoved = self._mean(f"{quantity.name}_crlb_without_clutter_removal")
        loss = self._view[quantity.name]["crlb"] / unremoved if unremoved > 0 else 1.0
        sentence = " The target is so slow that radar.clutter_removal costs it {loss_db:.0f} dB."
        return sentence * (loss > _MATTERS), float(to_db(loss))

    def _circumstance(self, failure: str, candidates: Sequence[str]) -> Reason | None:
        """The first that held in the trials which make up most of the failure."""
        total, radar = self._mean(failure), self._tally.scenario.radar
        name = next((c for c in candidates if self._mean(f"{failure} when {c}") > total / 2), None)
        if name is None:
            return None
        often = " in {share:.1%} of the trials" * (self._mean(name) < 1)
        end = "the end of the search" if radar.max_range_m else "the prefix"
        where = often or ": the target is at {range_m:.0f} m, and the search ends at {reach_m:.0f} m"
        disturbance = "interference" if self._view["snr_db"] - self._view["sinr_db"] > 3 else "noise"
        templates = {
            "past_reach": f"The echo arrives past {end}{where} (radar.max_range_m searches farther).",
            "aliased": f"The closing speed is beyond the ±{{fastest_mps:.0f}} m/s that a frame can tell apart{often}.",
            "removed": f"The target closes so slowly{often} that radar.clutter_removal removes its echo.",
            "weak": f"The echo is under {to_db(WEAK_FRAME_SNR):.0f} dB above the "
            f"{disturbance}, summed over the frame, in {{share:.1%}} of the trials.",
            "full": f"The device has already reported its {radar.max_targets} radar.max_targets{often}.",
            "ambiguous": "The target is beyond the ±{widest_deg:.1f}° that radar.spacing_wavelengths can tell "
            f"apart{often}.",
            "crowded": f"Another target is in the same resolution cell{often}.",
        }
        numbers = {key: self._mean(key) for key in ("range_m", "reach_m", "fastest_mps", "widest_deg")}
        return _says(templates[name], share=self._mean(name), **numbers)

    def _outliers(self, quantity: Quantity) -> Reason:
        why = self._circumstance(f"{quantity.name}_mse", ("removed", "weak"))
        cause, numbers = (f" {why.template}", why.numbers) if why else (self._cause(quantity.name), {})
        template = f"Outliers dominate: {{rate:.2%}} of the estimates land on a wrong peak.{cause}"
        return _says(template, rate=self._view["outlier_rate"]["value"], **numbers)

    def _high_bound(self, quantity: Quantity) -> Reason:
        """Name the most particular cause without which the limit would hold, or else the largest if it is large."""
        view, entry, scenario = self._view, self._view[quantity.name], self._tally.scenario
        crlb, limit = entry["crlb"], entry["limit"]
        if math.isinf(crlb):
            if self._mean("removed") and self._mean("speed_mps") < 1e-3 * self._mean("velocity_cell_mps"):
                return _says("The target has no closing speed here, so radar.clutter_removal removes its echo.")
            return self._circumstance(f"{quantity.name}_mse", ("removed", "crowded")) or _says(
                f"Some frames hold no information on {quantity.name}: that takes power on several subcarriers and "
                "symbols."
            )
        causes = ("clutter_removal", "neighbours", "neighbours_or_interference", "interference")
        left = {c: value for c in causes if (value := self._mean(f"{quantity.name}_crlb_without_{c}")) > 0}
        enough = (c for c, value in left.items() if value <= limit)
        cause = next(enough, None) or min(left, key=left.__getitem__, default="interference")
        rest = left.get(cause, 0.0)
        if not (rest <= limit or rest < crlb / _MATTERS):
            cause = "noise"
        at = f"the exact bound at {{crlb:.3g}} {quantity.symbol}"
        fades = "fading about a mean" if may_fluctuate(scenario, view["target"]) else "at an"
        templates = {
            "noise": f"Noise puts {at}, with the echo {fades} SNR of {{snr_db:.1f}} dB",
            "interference": f"Interference from the other devices lowers the SINR to {{sinr_db:.1f}} dB and puts {at}",
            "clutter_removal": "The target is slow, at {speed:.2g} m/s in a velocity cell of {cell:.3g} m/s, so "
            f"radar.clutter_removal takes most of its echo and puts {at}",
            "neighbours": f"Another target lies close to this one, which puts {at}",
            "neighbours_or_interference": f"The other targets or the other devices' signals put {at}",
        }
        if quantity == ANGLE:
            templates["noise"] += " at each antenna, {angle_deg:.0f}° from broadside"
            templates["interference"] = f"Nulling the other devices puts {at}"
        text = templates[cause] + ", and about {rest:.2g} without it" * (cause != "noise" and rest > 0)
        text += ", though the paper's bound meets the limit" * bool(
            scenario.design.bound == "paper" and entry["crlb_paper"] <= limit * 1.001
        )
        speeds = {"speed": self._mean("speed_mps"), "cell": self._mean("velocity_cell_mps")}
        speeds["angle_deg"] = abs(self._mean("angle_deg"))
        slow, loss_db = self._clutter_loss(quantity)
        text += "." + slow * (cause != "clutter_removal")
        text += " The design does not aim at this limit." * (quantity == ANGLE)
        return _says(
            text, crlb=crlb, rest=rest, loss_db=loss_db, snr_db=view["snr_db"], sinr_db=view["sinr_db"], **speeds
        )


def expects_unseen_outliers(entry: Entry, tally: Tally) -> bool:
    """Whether the prediction misses the limit by errors so rare that this run's interval knows nothing of them."""
    applies = tally.scenario.radar.kind != "custom" and not entry.get("prediction_met", True)
    return applies and entry["predicted"] > 2 * max(entry["mse"]["high"], entry["crlb"])
