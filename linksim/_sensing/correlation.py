"""The receiver's first step: demodulate, and correlate each resource element with what was sent."""

from typing import Any, NamedTuple

import numpy as np

from linksim._base import fft, lanes, tiles
from linksim._base.arrays import Array, ComplexArray, FloatArray, IntArray
from linksim._base.fft import Transform, new_transform, transform, transform_scaled
from linksim._base.jit import kernel
from linksim._base.lanes import WIDTH, conj, load, multiply_add, new_tile, power, read, store, total, zeros_like
from linksim._base.tiles import fill_ramp, new_ramp, spaced, tile_order, to_tile
from linksim._waveform.numerology import Numerology


class Correlator(NamedTuple):
    """``product[group]`` is a tile over the subcarriers of conj(X)·Y·weight·√N, with one symbol in each lane."""

    product: Array
    plan: Transform
    in_order: IntArray
    tone_rows: IntArray  # the transform's row for each subcarrier
    body: Array
    sample_ramp: ComplexArray
    symbol_ramp: ComplexArray


def new_correlator(ofdm: Numerology, dtype: np.dtype[Any]) -> Correlator:
    tones, groups = ofdm.subcarriers, -(-ofdm.symbols // WIDTH)
    return Correlator(
        new_tile(groups * (tones + 1), dtype).reshape(groups, tones + 1, 2, WIDTH),
        new_transform(tones, dtype),
        tile_order(np.arange(tones), tones),
        ofdm.indices % tones,
        new_tile(tones + 1, dtype),
        new_ramp((tones,), dtype),
        new_ramp((groups * WIDTH,), dtype),
    )


@kernel(lanes, tiles, fft, allocates=False, inner=True)
def correlate(
    samples: ComplexArray, sent: ComplexArray, weights: FloatArray, turn_rad: float, work: Correlator
) -> float:
    """Fill ``product`` from one frame, after turning its samples back by ``turn_rad`` each. Returns Σ weight·|X|²."""
    symbols, tones = sent.shape
    period, plan = len(samples) // symbols, work.plan
    if turn_rad:
        fill_ramp(work.sample_ramp, complex(1), -turn_rad)
        fill_ramp(work.symbol_ramp, complex(1), -turn_rad * period)
    energy = zeros_like(samples)
    for m in range(0, symbols, WIDTH):
        product = work.product[m // WIDTH]
        bodies = spaced(plan.starts, (m + 1) * period - tones, period, symbols - m)
        to_tile(samples, bodies, tones, work.body if turn_rad else plan.input, work.in_order)
        to_tile(sent, spaced(plan.starts, m * tones, tones, symbols - m), tones, product, work.in_order)
        if turn_rad:
            transform_scaled(plan, work.body, work.sample_ramp)
            for n in range(tones):
                store(plan.output, n, load(plan.output, n) * read(work.symbol_ramp, m, WIDTH))
        else:
            transform(plan)
        for n in range(tones):
            x = load(product, n)
            energy = multiply_add(power(x), weights[n], energy)
            store(product, n, load(plan.output, work.tone_rows[n]) * (conj(x) * weights[n]))
    return total(energy).real
