"""Which searches to run under sensing limits, and which result to keep.

The settings, the gaps and the starts were chosen by trial, to trade time against the MSE of a local optimum. The cases
of ``scripts/benchmark_design.py`` judge them against CVXPY, and ``tests/design/test_optimal_with_limits.py`` holds them
to that. Only ``design.bound = "receiver"`` resumes a search, which ``scripts/receiver_family.py`` runs.
"""

import numpy as np

from linksim._base.arrays import BoolArray, FloatArray, IntArray
from linksim._design.optimal.certificate import Relaxation
from linksim._design.optimal.quasi_newton import search_many
from linksim._design.optimal.radar_scaling import scale_problem, violations
from linksim._design.problem import DesignProblem, SensingLimits
from linksim._design.scaling import scale_uplink
from linksim._design.solvers.operating_point import LOBES, MET, VELOCITY, ScaledProblem
from linksim._design.solvers.sqp import MAX_STEPS, SOFT_CAP, SearchSettings, Shaped, Start, empty_scratch, shape_spectra
from linksim._waveform.numerology import Numerology

# A high restraint keeps a search near its start. A low first cap lets the limits take hold gradually, and a high one
# enforces them at once.
_SHORT_STEPS = SearchSettings(flat_share=0.02, restraint=4.0, held_steps=0, first_cap=2.0)
_RESUMED = SearchSettings(flat_share=0.0, restraint=4.0, held_steps=0, first_cap=2.0)
_ONWARD = SearchSettings(flat_share=0.0, restraint=4.0, held_steps=0, first_cap=100.0)
_FROM_FLAT = SearchSettings(flat_share=1.0, restraint=0.5, held_steps=10, first_cap=2.0)
_LONG_STEPS_FROM_FLAT = SearchSettings(flat_share=1.0, restraint=0.1, held_steps=10, first_cap=100.0)

# Further searches are taken while the best design so far is more than these shares above the lower bound.
_SMALL_GAP, _WIDE_GAP = 0.005, 0.05
_FAR_GAP, _WORTH_RESUMING, _RESUMPTIONS = 1.0, 0.03, 3
MANY_DEVICES = 25  # from here on, ``quasi_newton`` takes the place of ``sqp``
_LARGE = 250_000  # from this K³·N, the work of one step, they are taken only to find a design that meets the limits
# ``_with_own_tone``: the share of its budget that the device starts with there, and the others' power over a flat one.
_OWN_TONE_SHARE, _TURNED_DOWN = 0.15, 0.1


def search_within_limits(
    batch: ScaledProblem,
    enforced: BoolArray,
    relaxation: Relaxation,
    history: bool,
    searched: BoolArray | None = None,
    earlier: Shaped | None = None,
) -> tuple[Shaped, BoolArray]:
    """The best design found for each entry, and whether it meets every limit in ``enforced``.

    An entry whose relaxation meets its limits is at the global optimum already, and is not ``searched``. With the
    ``earlier`` result for slightly lower targets, the search starts from there, and overwrites it.
    """
    entries, devices, tones = batch.gain.shape
    traces = np.zeros((entries, 1 + history * MAX_STEPS, 3))
    best = earlier or Shaped(
        relaxation.amplitude.copy(), relaxation.value.copy(), violations(batch, relaxation.amplitude), traces
    )
    start = Start(relaxation.amplitude, relaxation.price, enforced)
    searched = (best.violation > MET).any((1, 2)) if searched is None else searched
    if not searched.any():
        return best, ~searched
    if devices >= MANY_DEVICES:
        return best, search_many(batch, enforced, relaxation, searched, earlier is not None, best)
    scratch = empty_scratch(batch)

    def search(settings: SearchSettings, start: Start, wanted: BoolArray, only_if_better: bool = True) -> None:
        rows = np.flatnonzero(wanted)
        if len(rows):
            found = shape_spectra(batch, start, settings, rows, scratch, history)
            keep = _is_better(found, best, rows, enforced) if only_if_better else slice(None)
            for kept, new in zip(best, found, strict=True):
                kept[rows[keep]] = new[keep]

    def unfinished(gap: float) -> BoolArray:
        improvable = (best.cost > relaxation.value * (1 + gap)) & (devices**3 * tones < _LARGE)
        return searched & (improvable | (_shortfall(best.violation, enforced) > 0))

    neediest = best.violation[:, VELOCITY:].max(1).argmax(-1)
    if earlier is not None:
        search(_ONWARD, start._replace(amplitude=earlier.amplitude.copy()), searched, only_if_better=False)
        searched = searched & (_shortfall(best.violation, enforced) > 0)
    search(_SHORT_STEPS, start, searched, only_if_better=earlier is not None)
    search(_FROM_FLAT, start, unfinished(_SMALL_GAP))
    if (wanted := unfinished(_WIDE_GAP)).any():
        if batch.coupling.size and not batch.matched:
            search(_SHORT_STEPS, start._replace(amplitude=_with_own_tone(batch, start.amplitude, neediest)), wanted)
        search(_LONG_STEPS_FROM_FLAT, start, wanted)
    # With many lobes to track, a search often runs out of steps. It is taken up again while that pays.
    wanted = searched & (best.cost > relaxation.value * (1 + _FAR_GAP)) & batch.target[:, LOBES].any(-1)
    for _ in range(_RESUMPTIONS if earlier is None else 0):
        before = best.cost.copy()
        search(_RESUMED, start._replace(amplitude=best.amplitude.copy()), wanted)
        wanted &= best.cost < before * (1 - _WORTH_RESUMING)
    met = _shortfall(best.violation, enforced) == 0

    # Best effort: search again without enforcing the limits that gave way, and at last on none.
    for last in (False, True):
        failed = searched & (_shortfall(best.violation, start.enforced) > 0)
        if not failed.any():
            break
        given_up = failed[:, None, None] & ((best.violation > MET) | last)
        start = start._replace(enforced=start.enforced & ~given_up)
        search(_SHORT_STEPS, start, failed, only_if_better=False)
    return best, met


def compile_search() -> None:
    """Put the kernel of ``sqp`` in the cache, by searching in no entry of a tiny problem."""
    response, each = np.ones((1, 2, 4), complex), np.ones((1, 2))
    limits = SensingLimits("exact", each, np.ones(1), each, each)
    uplink = scale_uplink(DesignProblem(Numerology(4, 1), response, each, np.ones(1), limits))
    batch = scale_problem(uplink, np.zeros(response.shape), limits)[0]
    start = Start(np.ones(response.shape), each, batch.target > 0)
    shape_spectra(batch, start, _SHORT_STEPS, np.zeros(0, int), empty_scratch(batch), False)


def _with_own_tone(batch: ScaledProblem, amplitude: FloatArray, device: IntArray) -> FloatArray:
    """Give each entry's ``device`` the tone that serves AirComp worst, and turn the others down there.

    A tone free of interference can be the cheapest way to a limit, but small steps seldom lead to it.
    """
    arrival = batch.gain * amplitude
    tone = (arrival.sum(1) ** 2 / (1 + (arrival**2).sum(1))).argmin(-1)
    entry, amplitude = np.arange(len(tone)), amplitude.copy()
    amplitude[entry, :, tone] = np.minimum(amplitude[entry, :, tone], np.sqrt(_TURNED_DOWN / amplitude.shape[-1]))
    amplitude[entry, device, tone] = np.sqrt(_OWN_TONE_SHARE)
    return amplitude


def _shortfall(violation: FloatArray, enforced: BoolArray) -> FloatArray:
    return np.where(enforced & (violation > MET), violation, 0.0).sum(-1).sum(-1)


def _is_better(found: Shaped, best: Shaped, rows: IntArray, enforced: BoolArray) -> BoolArray:
    """Nearer to the limits enforced or, if as near, lower in cost with the other limits at their soft price."""
    enforced = enforced[rows]

    def score(cost: FloatArray, violation: FloatArray) -> FloatArray:
        return np.log(cost) + SOFT_CAP / enforced.shape[-1] * _shortfall(violation, ~enforced)

    new, old = _shortfall(found.violation, enforced), _shortfall(best.violation[rows], enforced)
    cheaper = score(found.cost, found.violation) < score(best.cost[rows], best.violation[rows])
    return (new < old) | ((new == old) & cheaper)
