"""Finding the least design margins with which the measured errors keep their limits.

Each round designs and simulates. It then moves every margin so that its MSE lands just far enough under the limit for a
run of the same size to prove it, or raises the guard where outliers are the cause. The search reuses one seed, so that
rounds differ by their settings alone. When it is stuck, it turns to ``design.bound = "receiver"``, or adds trials if
nothing shows that the limits are missed. A result counts only when a seed that the search never saw confirms it.
"""

from dataclasses import replace

import numpy as np

from linksim._base.arrays import FloatArray
from linksim._base.errors import InputError
from linksim._experiment.running.monte_carlo import Progress, tallies
from linksim._experiment.running.workers import Workers
from linksim._experiment.statistics.means import quotient
from linksim._experiment.statistics.quantities import DESIGNED
from linksim._experiment.studies.calibration_round import Round, Settings
from linksim._experiment.verdict.headline import detection_caveats
from linksim._experiment.verdict.summary import Summary, heading, input_facts, summarise
from linksim._io.results.plain_text import strict
from linksim._job.job import Job
from linksim._link.planning.design import FIXED_METHODS
from linksim._scenario.scenario import Scenario, per_device

_STALLED_ROUNDS = 2
_LEAST_TRIALS, _MOST_TRIALS = 100, 250_000  # in one round; a scenario may ask for more
_SHAPING_METHODS = ("optimal", "custom")  # the paper's see only a power floor, which is the same under every bound


class _Search:
    def __init__(self, job: Job, confidence: float, max_rounds: int, workers: Workers, progress: Progress) -> None:
        self._job, self.max_rounds, self._workers, self._progress = job, max_rounds, workers, progress
        self.rounds: list[Round] = []
        self.notes: list[str] = []  # what was changed beside the margins, and why
        scenario, self._limit = job.scenario, _usual_limits(job)
        design, count = scenario.design, max(1, int(np.isfinite(self._limit).sum()) * len(scenario.targets))
        self._confidence = max(1 - 2 * (1 - confidence) / count, 0)
        self._adjustable = design.method not in ("epa", "file")
        margin_db = np.array([per_device(getattr(design, f"{q.name}_margin_db"), scenario) for q in DESIGNED])
        guard_db, trials = per_device(design.outlier_guard_db, scenario), max(scenario.trials, _LEAST_TRIALS)
        self._start = Settings(design.bound, margin_db, guard_db, trials, scenario.seed)

    def run(self) -> Round | None:
        """The round that confirmed the limits, if any did."""
        settings: Settings | None = self._start
        while settings is not None and self._rounds_left:
            first = len(self.rounds)
            if confirmed := self._tune(settings):
                return confirmed
            settings = self._way_out(self.rounds[first:])
        return None

    @property
    def _rounds_left(self) -> int:
        return self.max_rounds - len(self.rounds)

    def _measure(self, settings: Settings, confirms: bool = False) -> Round:
        scenario = settings.applied_to(self._job.scenario).replace({"seed": settings.seed % 2**63})
        job, label = replace(self._job, scenario=scenario), f"Round {len(self.rounds) + 1}" + " (fresh seed)" * confirms
        (tally,) = tallies([job], self._workers, self._progress, label=label)
        summary = summarise(tally, input_facts(job))
        self.rounds.append(Round.of(tally, summary, settings, self._limit, self._confidence, confirms))
        return self.rounds[-1]

    def _tune(self, settings: Settings) -> Round | None:
        """Move the margins and the guard, under one bound and with one number of trials, until that is stuck."""
        latest = best = self._measure(settings)
        stalled, has_failed = 0, False
        while self._rounds_left:
            if self._can_turn(latest.settings) and latest.has_unforeseen_outliers:
                return None
            proposal = self._proposal(latest, has_failed)
            if not (latest.is_near(proposal) or stalled >= _STALLED_ROUNDS or self._rounds_left == 1):
                guard_rose = (proposal.guard_db > latest.settings.guard_db).any()
                latest = self._measure(proposal)
                # Outliers come singly, so a higher guard gets its chance for as long as the design can keep it.
                hopeful = guard_rose and latest.summary["infeasible_trials"] < latest.settings.trials / 10
                stalled = 0 if hopeful or latest.excess < 0.99 * best.excess else stalled + 1
                best = min(best, latest, key=lambda one: one.excess)
                continue
            if not (candidate := latest if latest.holds else best).holds:
                return None
            fresh = max(one.settings.seed for one in self.rounds) + 1
            latest = best = self._measure(replace(candidate.settings, seed=fresh), confirms=True)
            if latest.holds:
                return latest
            stalled, has_failed = 0, True
        return None

    def _proposal(self, latest: Round, has_failed: bool) -> Settings:
        settings = latest.settings
        if not self._adjustable or settings.bound == "none":
            return settings
        guarded = settings.bound == "receiver" and self._job.scenario.design.kind in _SHAPING_METHODS
        margin_db = latest.next_margins(guarded)
        if latest.holds:  # what holds is only made cheaper; the fresh seed will say if it was luck
            margin_db = np.minimum(margin_db, settings.margin_db)
        if has_failed:  # after a failed confirmation, giving margin back would chase each seed's luck
            margin_db = np.maximum(margin_db, settings.margin_db)
        settings = replace(settings, margin_db=margin_db)
        return latest.with_more_guard(settings) if guarded else settings

    def _can_turn(self, settings: Settings) -> bool:
        shapes = self._job.scenario.design.kind in _SHAPING_METHODS
        return settings.bound != "receiver" and self._adjustable and (shapes or settings.bound == "none")

    def _way_out(self, stuck: list[Round]) -> Settings | None:
        """What to try after these rounds have led nowhere, or None if they show that the limits are out of reach."""
        last = stuck[-1]
        undecided = [one for one in stuck if not one.refuted and not one.spoilt_by_outliers.any()]
        if not self._rounds_left:
            return None
        if self._can_turn(last.settings) and (
            not undecided or last.settings.bound == "none" or last.spoilt_by_outliers.any()
        ):
            why = "outliers that it cannot see" if last.spoilt_by_outliers.any() else "limits that margins did not meet"
            self.notes.append(f'design.bound = "{last.settings.bound}" left {why}, so it was changed to "receiver".')
            return replace(self._start, bound="receiver", trials=last.settings.trials, seed=last.settings.seed)
        undecided = undecided or [one for one in stuck if not one.refuted]
        if not undecided or last.settings.trials >= _MOST_TRIALS:
            return None
        nearest = min(undecided, key=lambda one: one.over_limit(one.mse).max())
        return replace(nearest.settings, trials=min(nearest.trials_to_decide(), _MOST_TRIALS), seed=last.settings.seed)


def calibrate(
    job: Job, confidence: float, max_rounds: int, workers: Workers, progress: Progress
) -> tuple[Summary, Scenario | None]:
    """The rounds, and the scenario with its settings if they were confirmed."""
    if not 0.5 <= confidence < 1:
        raise InputError(f"--confidence must be at least 0.5 and below 1 (got {confidence}).")
    if max_rounds < 2:
        raise InputError("--max-rounds must be at least 2.")
    search = _Search(job, confidence, max_rounds, workers, progress)
    confirmed = search.run()
    summary = _report(job, search, confirmed, confidence)
    return summary, confirmed.settings.applied_to(job.scenario) if confirmed and summary["passed"] else None


def _usual_limits(job: Job) -> FloatArray:
    """``[quantity, device]``: the scenario's limits, or the median of drawn ones."""
    batches = [link.values for link in job.preview]
    limits = [[v.for_every_trial(v.per_device(f"design.{q.limit_key}")) for v in batches] for q in DESIGNED]
    return np.array([np.median(np.concatenate(parts), axis=0) for parts in limits])


def _shortfalls(job: Job, best: Round) -> list[str]:
    reasons, over = [], best.over_limit(best.upper)
    for row, device in sorted(np.argwhere(over > 1), key=lambda index: -best.over_limit(best.lower)[*index]):
        q = DESIGNED[row]
        views = [view[q.name] for view in best.summary["sensing"] if view["device"] == device]
        why = next((view["reason"] for view in views if view["reason"]), "More trials would narrow the interval.")
        reasons.append(
            f"design.{q.limit_key}: device {device} is asked for {best.limit[row, device]:g} {q.symbol}, and the best "
            f"reachable in these rounds is {best.mse[row, device]:.4g} "
            f"(from {best.lower[row, device]:.4g} to {best.upper[row, device]:.4g}). {why}"
        )
    if (method := job.scenario.design.kind) in FIXED_METHODS:
        reasons.append(f'Margins do nothing with design.method = "{method}".')
    elif method not in _SHAPING_METHODS:
        reasons.append(f'With design.method = "{method}", margins only raise a power floor. Try "optimal".')
    return reasons


def _beyond_margins(confirmed: Round) -> tuple[str, list[str]]:
    """What no margin mends: the limits on AirComp, on detection, on angles and on the network, and range migration.

    Such a limit that is merely undecided fails nothing, and is named.
    """
    aircomp, views = confirmed.summary["aircomp"], confirmed.summary["sensing"]
    found = [(aircomp["status"], aircomp["limit_reason"])]
    if misses := [(view["miss_rate"], view["device"]) for view in views if "miss_rate" in view]:
        worst, device = max(misses, key=lambda pair: (pair[0]["status"] == "missed", pair[0]["value"]))
        found.append((worst["status"], worst["reason"] and f"Device {device}: {worst['reason']}"))
    if angles := [(view["angle"], view["device"]) for view in views if "angle" in view]:
        worst, device = max(angles, key=lambda pair: (pair[0]["status"] == "missed", pair[0]["status"] != "met"))
        found.append((worst["status"], worst["reason"] and f"Device {device}, angle: {worst['reason']}"))
    detection = confirmed.summary.get("detection", {})
    others = [(f"Device {k}, false alarms", one) for k, one in enumerate(detection.get("false_alarms_per_frame", ()))]
    others += [(f"Target {one['target']}, position", one["position_error_m"]) for one in confirmed.summary["fusion"]]
    others += [("The network", detection["ghosts_per_frame"])] if "ghosts_per_frame" in detection else []
    found += [("missed", f"{who}: {one['reason']}") for who, one in others if one["status"] == "missed"]
    reasons = [reason for _, reason in found if reason]
    if any(status == "missed" for status, _ in found):
        return "missed", reasons
    return "undecided" if confirmed.migrates else "met", reasons


def _described(one: Round) -> Summary:
    settings = one.settings
    arrays = {
        "margin_db": settings.margin_db,
        "mse": one.mse,
        "upper": one.upper,
        "limit": one.limit,
        "lower": one.lower,
    }
    return {
        "seed": one.summary["seed"],
        "trials": settings.trials,
        "bound": settings.bound,
        "outlier_guard_db": settings.guard_db,
        "confirms": one.confirms,
        "holds": one.holds,
        "aircomp_mse": one.summary["aircomp"]["mse"],
        "infeasible_trials": one.summary["infeasible_trials"],
        **{q.name: {name: values[row] for name, values in arrays.items()} for row, q in enumerate(DESIGNED)},
    }


def _report(job: Job, search: _Search, confirmed: Round | None, confidence: float) -> Summary:
    rounds, notes = search.rounds, list(search.notes)
    last = rounds[-1].settings
    latest = [one for one in rounds if (one.settings.bound, one.settings.trials) == (last.bound, last.trials)]
    final = confirmed or min(latest, key=lambda one: (one.holds, one.refuted, one.excess))
    # The cost compares designs on the same channels, so that fading does not blur it.
    same = next(one for one in rounds if one.settings.designs_as(final.settings))
    cost = float(quotient(same.summary["aircomp"]["mse"]["value"], rounds[0].summary["aircomp"]["mse"]["value"])) - 1
    if final.settings.trials > job.scenario.trials:
        notes.append(f"The trials were raised to {final.settings.trials:,}, since fewer left too much sampling error.")
    if (final.settings.guard_db > rounds[0].settings.guard_db).any():
        highest = final.settings.guard_db.max()
        notes.append(f"Outliers were measured, so design.outlier_guard_db was raised, up to {highest:g} dB.")
    if confirmed:
        confirms = f"a fresh seed confirms the range and velocity limits at {confidence:.0%} confidence"
        status, others = _beyond_margins(confirmed)
        headline = f"Calibrated: {confirms}. AirComp MSE {cost:+.1%}."
        if status != "met":
            fault = "misses another limit" if status == "missed" else "is outside the model"
            headline = f"Not calibrated: {confirms}, but the run {fault}."
        notes = others + notes
    elif final.refuted and len(rounds) < search.max_rounds:
        status, headline = (
            "missed",
            f"Not calibrated: the limits are out of reach. The best of {len(rounds)} rounds surely misses them.",
        )
    else:
        more = "--max-rounds" if len(rounds) == search.max_rounds else "--trials"
        status, headline = (
            "undecided",
            f"Not calibrated: {len(rounds)} rounds neither met the limits nor ruled them out. Raise {more}.",
        )
    reasons = notes if confirmed else _shortfalls(job, final) + notes
    verdict = {"status": status, "headline": headline + detection_caveats(final.summary), "reasons": reasons}
    outcome = {"passed": status == "met", "verdict": verdict, "confidence": confidence, "aircomp_cost": cost}
    history = {"final": _described(final), "rounds": [_described(one) for one in rounds]}
    return strict(
        heading("calibrate", job.scenario)
        | {"bound": final.settings.bound, "trials": final.settings.trials}
        | outcome
        | history
    )
