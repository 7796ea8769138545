"""The receiver's first step: demodulate, and correlate each resource element with what was sent."""

from typing import Any, NamedTuple

import numpy as np

from linksim._base.arrays import Array, ComplexArray, IntArray
from linksim._base.jit import kernel
from linksim._simd import fft, lanes, tiles
from linksim._simd.fft import Transform, new_transform, transform
from linksim._simd.lanes import (
    WIDTH,
    Address,
    address,
    conj,
    load,
    multiply_add,
    new_tile,
    power,
    read,
    store,
    total,
    zeros_like,
)
from linksim._simd.tiles import fill_ramp, new_ramp, spaced, tile_order, to_tile
from linksim._waveform.numerology import Numerology


class Correlator(NamedTuple):
    """``product[group]`` is a tile of conj(X)·Y·weight·√N from the highest subcarrier down, a symbol a lane."""

    product: Array
    plan: Transform
    symbols: int
    prefix: int
    starts: IntArray
    in_order: IntArray
    highest_first: IntArray
    tone_rows: IntArray  # the transform's row for each row of the product
    body: Array
    sample_ramp: ComplexArray
    symbol_ramp: ComplexArray


def new_correlator(ofdm: Numerology, dtype: np.dtype[Any]) -> Correlator:
    tones, groups = ofdm.subcarriers, -(-ofdm.symbols // WIDTH)
    return Correlator(
        product=new_tile(groups * (tones + 1), dtype).reshape(groups, tones + 1, 2, WIDTH),
        plan=new_transform(tones, dtype),
        symbols=ofdm.symbols,
        prefix=ofdm.cyclic_prefix,
        starts=np.zeros(WIDTH, np.int64),
        in_order=tile_order(np.arange(tones), tones),
        highest_first=tile_order(np.arange(tones)[::-1], tones),
        tone_rows=ofdm.indices[::-1] % tones,
        body=new_tile(tones + 1, dtype),
        sample_ramp=new_ramp((tones,), dtype),
        symbol_ramp=new_ramp((groups * WIDTH,), dtype),
    )


@kernel(lanes, tiles, fft, inline=True, allocates=False, inner=True)
def correlate(samples: Address, sent: Address, weights: Address, doppler_rad: float, work: Correlator) -> float:
    """Fill ``product`` from one frame, with ``doppler_rad`` per sample taken out of it. Returns Σ weight·|X|²."""
    symbols, tones, body = work.symbols, len(work.tone_rows), address(work.body, 0)
    period, sample_ramp = tones + work.prefix, address(work.sample_ramp, 0)
    fill_ramp(sample_ramp, tones, complex(1), -doppler_rad)
    if doppler_rad:
        fill_ramp(address(work.symbol_ramp, 0), len(work.symbol_ramp), complex(1), -doppler_rad * period)
    energy = zeros_like(samples)
    for m in range(0, symbols, WIDTH):
        product = address(work.product[m // WIDTH], 0)
        starts = spaced(work.starts, m * period + work.prefix, period, symbols - m)
        to_tile(samples, starts, tones, body, address(work.in_order, 0))
        transform(work.plan, body, sample_ramp, body, tones)
        to_tile(
            sent, spaced(work.starts, m * tones, tones, symbols - m), tones, product, address(work.highest_first, 0)
        )
        for n in range(tones if doppler_rad else 0):
            store(body, n, load(body, n) * read(work.symbol_ramp, m, WIDTH))
        for n in range(tones):
            x, weight = load(product, n), weights[tones - 1 - n]
            energy = multiply_add(power(x), weight, energy)
            store(product, n, load(body, work.tone_rows[n]) * (conj(x) * weight))
    return total(energy).real
