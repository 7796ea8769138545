"""Constraints that keep each sidelobe of a device's ambiguity function well below its peak.

At the phase step θ between subcarriers, the sidelobe is Σ u·(1 - cos(nθ - φ)) below the peak, with u the SINR or the
matched filter's amplitude, and φ the phase of Σ u·exp(jnθ). That has the form of the range information, with
1 - cos(nθ - φ) in place of the squared distance from the centroid. There is such a constraint for every θ, so the
search tracks only the few that are nearest to binding, each in a *slot*, and exchanges them as it goes.
"""

from typing import NamedTuple

import numpy as np

from linksim._base.arrays import BoolArray, FloatArray
from linksim._base.jit import kernel

# These trade time against lobes that slip through. They were chosen by trial, and ``scripts/receiver_family.py`` and
# ``tests/experiment/test_receiver_bound.py`` judge them.
SLOTS = 8
_STEPS = 4  # delays of the scan in one range cell, as in the scene receiver's map
_NEAR = 2.5  # a lobe with this many times the needed margin takes no slot


class Guard(NamedTuple):
    """What one trial's guard covers. Delays are in range cells from the true peak."""

    subcarrier: FloatArray  # [tone]: its index, counted from the first used one
    taper: FloatArray  # [tone]: the search's window
    radians_per_cell: float
    plateau_cells: FloatArray  # [device]: from here on every delay is guarded, and nearer only the peaks
    far_cells: FloatArray  # [device]


class Slots(NamedTuple):
    cells: FloatArray  # [slot, device]: the delay, or 0 for a slot that is free
    cosine: FloatArray  # [slot, device, tone]: of nθ
    sine: FloatArray
    scan: FloatArray  # scratch, [6, delay]
    found: FloatArray  # scratch, [delay and height, candidate]
    taken: BoolArray


def empty_slots(slots: int, devices: int, tones: int, far_cells: float) -> Slots:
    delays = int(_STEPS * far_cells) + 4
    cosine, sine = np.zeros((2, slots, devices, tones))
    return Slots(
        np.zeros((slots, devices)), cosine, sine, np.zeros((6, delays)), np.zeros((2, delays)), np.zeros(delays, bool)
    )


@kernel(inline=True, allocates=False, inner=True)
def lobe_profile(guard: Guard, slots: Slots, slot: int, k: int, weight: FloatArray, profile: FloatArray) -> None:
    """Fill ``profile[tone]`` with taper·(1 - cos(nθ - φ)), for device k's weights u."""
    real = imag = 0.0
    for n in range(len(profile)):
        real += weight[n] * guard.taper[n] * slots.cosine[slot, k, n]
        imag += weight[n] * guard.taper[n] * slots.sine[slot, k, n]
    scale = 1 / np.sqrt(real * real + imag * imag + 1e-300)
    for n in range(len(profile)):
        profile[n] = guard.taper[n] * (1 - (slots.cosine[slot, k, n] * real + slots.sine[slot, k, n] * imag) * scale)


@kernel(inline=True, allocates=False, inner=True)
def track_lobes(guard: Guard, slots: Slots, k: int, weight: FloatArray, share: float, multiplier: FloatArray) -> None:
    """Move device k's slots to its highest lobes. It needs each of them ``share`` of the peak's height below the peak.

    A slot whose ``multiplier[slot, device]`` is above 0 follows its own lobe, and the others take the highest left.
    """
    count, peak = _find_lobes(guard, slots, k, weight, 1 - _NEAR * share)
    delay, height, taken = slots.found[0], slots.found[1], slots.taken
    for i in range(count):
        taken[i] = False
    for slot in range(len(multiplier)):
        nearest, distance = -1, 0.5  # half the spacing of the lobes, which is about a cell
        for i in range(count if multiplier[slot, k] > 0 else 0):
            if not taken[i] and abs(delay[i] - slots.cells[slot, k]) < distance:
                nearest, distance = i, abs(delay[i] - slots.cells[slot, k])
        if nearest >= 0:
            taken[nearest] = True
            _place(guard, slots, slot, k, delay[nearest])
        elif multiplier[slot, k] <= 0 or slots.cells[slot, k] < guard.plateau_cells[k]:
            slots.cells[slot, k] = multiplier[slot, k] = 0.0
    for _ in range(len(multiplier)):
        highest, cheapest = -1, 0
        for i in range(count):
            if not taken[i] and (highest < 0 or height[i] > height[highest]):
                highest = i
        for slot in range(len(multiplier)):
            if slots.cells[cheapest, k] and (not slots.cells[slot, k] or multiplier[slot, k] < multiplier[cheapest, k]):
                cheapest = slot
        if highest < 0:
            return
        was_free = not slots.cells[cheapest, k]
        # With every slot in use, only a lobe that is too high displaces one, and never one that has just been placed.
        if not was_free and (multiplier[cheapest, k] <= 0 or height[highest] < peak * (1 - share)):
            return
        taken[highest] = True
        _place(guard, slots, cheapest, k, delay[highest])
        if not was_free:
            return


@kernel(inline=True, allocates=False, inner=True)
def _find_lobes(guard: Guard, slots: Slots, k: int, weight: FloatArray, least: float) -> tuple[int, float]:
    """List in ``found`` the peaks and the ends of the guarded delays that reach ``least`` of the true peak's height."""
    real, imag, step_real, step_imag, height = slots.scan[0], slots.scan[1], slots.scan[2], slots.scan[3], slots.scan[4]
    last = int(_STEPS * guard.far_cells[k]) + 1
    if not slots.scan[5, 0]:
        slots.scan[5, 0] = 1.0
        for i in range(len(real)):
            step_real[i], step_imag[i] = (
                np.cos(i * guard.radians_per_cell / _STEPS),
                np.sin(i * guard.radians_per_cell / _STEPS),
            )
    for i in range(last + 2):
        real[i] = imag[i] = 0.0
    for n in range(len(weight)):  # Horner's rule, for all delays at once
        gap = int(guard.subcarrier[n] - guard.subcarrier[n - 1]) if n else 1
        for rest in range(gap - 1, -1, -1):
            added = 0.0 if rest else weight[n] * guard.taper[n]
            for i in range(last + 2):
                a, b = real[i], imag[i]
                real[i], imag[i] = a * step_real[i] - b * step_imag[i] + added, a * step_imag[i] + b * step_real[i]
    for i in range(last + 2):
        height[i] = np.sqrt(real[i] ** 2 + imag[i] ** 2)
    count, first = 0, int(np.ceil(_STEPS * guard.plateau_cells[k]))
    for i in range(2, last + 1):
        before, here, after = height[i - 1], height[i], height[i + 1]
        offset = 0.0
        if here >= before and here > after:
            offset = (after - before) / (2 * (2 * here - before - after))
            here += offset * (after - before) / 4
        elif not ((i == first and here > after) or (i == last and i >= first and here > before)):
            continue
        if here > least * height[0]:
            slots.found[0, count], slots.found[1, count] = (i + offset) / _STEPS, here
            count += 1
    return count, height[0]


@kernel(inline=True, allocates=False, inner=True)
def _place(guard: Guard, slots: Slots, slot: int, k: int, cells: float) -> None:
    slots.cells[slot, k], theta = cells, cells * guard.radians_per_cell
    step, phasor, at = complex(np.cos(theta), np.sin(theta)), complex(1), 0.0
    for n in range(len(guard.subcarrier)):
        while at < guard.subcarrier[n]:
            phasor, at = phasor * step, at + 1
        slots.cosine[slot, k, n], slots.sine[slot, k, n] = phasor.real, phasor.imag
