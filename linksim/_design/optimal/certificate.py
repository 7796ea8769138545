"""The convex relaxations of the design problem, whose dual values no design can beat."""

from typing import NamedTuple

import numpy as np

from linksim._base.arrays import BoolArray, FloatArray
from linksim._design.scaling import ScaledUplink
from linksim._design.solvers.dual_ascent import maximise_dual
from linksim._design.solvers.operating_point import MARGIN, RANGE, ScaledProblem, least_noise


class Relaxation(NamedTuple):
    """A relaxation's optimum and its lower bound ``value[entry]`` on the cost.

    A tone's price is ``price[entry, device]`` less ``edge_rebate[entry, device]`` times its squared position.
    """

    amplitude: FloatArray
    value: FloatArray
    price: FloatArray
    edge_rebate: FloatArray


def relax_to_budgets(uplink: ScaledUplink, error: FloatArray, traces: FloatArray) -> Relaxation:
    """Drop the sensing limits."""
    entries, devices, tones = uplink.gain.shape
    found = maximise_dual(
        uplink.gain, error, uplink.problem.weights, np.ones((1, tones)), np.ones((entries, 1, devices)), traces
    )
    return Relaxation(found.amplitude, found.value, found.price[:, 0].copy(), np.zeros((entries, devices)))


def tighten(loose: Relaxation, batch: ScaledProblem, enforced: BoolArray) -> Relaxation:
    """Keep what the range limits imply even without interference, in the entries where that binds.

    A spread about the spectrum's own centre is at most that about the band's, so a limit needs Σ x²·position² ≥ ρ.
    With ‖x‖² ≤ 1 that is a second budget, Σ x²·(1 - position²) ≤ 1 - ρ, and the problem stays convex.
    """
    needed = enforced[:, RANGE] * batch.target[:, RANGE] * least_noise(batch) / (1 + MARGIN)
    inner_budget, inner = np.maximum(1 - needed, 1e-9), 1 - batch.position**2
    binds = np.flatnonzero(((loose.amplitude**2 * inner).sum(-1) > inner_budget + 1e-9).any(-1))
    if not len(binds):
        return loose
    budgets = np.stack([np.ones_like(inner_budget), inner_budget], 1)[binds]
    profile = np.stack([np.ones_like(inner), inner])
    found = maximise_dual(
        batch.gain[binds], batch.error[binds], batch.aim, profile, budgets, np.zeros((len(binds), 1, 3))
    )
    tight = Relaxation(*(values.copy() for values in loose))
    tight.amplitude[binds], tight.value[binds] = found.amplitude, found.value
    tight.price[binds], tight.edge_rebate[binds] = found.price.sum(1), found.price[:, 1] * (needed[binds] > 0)
    return tight


def in_physical_units(
    uplink: ScaledUplink, error: FloatArray, relaxation: Relaxation
) -> tuple[FloatArray, FloatArray, FloatArray]:
    """The lower bound on the MSE, the prices ν per mW, and the rebates μ per mW and squared subcarrier index."""
    _, value, price, rebate = relaxation
    if not np.any(uplink.problem.noise_mw):  # power is free, and only dead tones and channel errors are left
        heard = uplink.gain**2
        value = np.divide(error, heard + error, out=np.ones_like(error), where=heard > 0).sum(-1) @ uplink.aim**2
        price = rebate = np.zeros_like(price)
    half_band = max(int(np.ptp(np.flatnonzero(uplink.problem.ofdm.used))), 1) / 2
    rebate = rebate * (1 - 1e-14)  # the outermost tones' price may be next to zero, and must not round below it
    return (
        uplink.unmerged(value / uplink.cost_per_mse),
        uplink.unmerged(price / uplink.power_mw),
        uplink.unmerged(rebate / (uplink.power_mw * half_band**2)),
    )
