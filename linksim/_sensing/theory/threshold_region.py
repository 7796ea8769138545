"""Which trials are above the threshold region, in which wrong peaks lift the error over the Cramér-Rao bound."""

import numpy as np

from linksim._base.arrays import BoolArray, FloatArray
from linksim._sensing.theory.bounds import range_crlb_m2
from linksim._waveform.numerology import Numerology

_CLEAR_SNR = 70.0  # over the frame: noise then wins less than once in 10¹⁰
_CORE_DEVIATIONS = 10.0  # chosen by trial; ``tests/experiment/test_validation.py`` judges it
_RIVAL_SHARE = 0.1  # of the bound: the most that a rival may add, by an estimate that errs high


def clear_of_threshold(sinr: FloatArray, ofdm: Numerology, search_end: float) -> BoolArray:
    """Whether wrong peaks add next to nothing to the bound, for each ``sinr[..., subcarrier]`` and a search in cells.

    Noise peaks must be far below the target's, and no delay outside the main lobe's core may be a plausible rival:
    one whose echo has correlation ρ with the true one wins with a probability below exp(-snr·(1 - ρ)/2).
    """
    total = sinr.sum(-1, keepdims=True)
    snr, crlb = ofdm.symbols * total, range_crlb_m2(sinr, ofdm)[..., None]
    ambiguity = np.abs(np.fft.rfft(sinr / np.where(total > 0, total, 1), 8 * ofdm.subcarriers))[
        ..., : int(8 * max(search_end, 1)) + 1
    ]
    offset = (np.arange(ambiguity.shape[-1]) * ofdm.range_cell_m / 8) ** 2 / crlb  # squared, in variances
    pairwise_error = np.where(offset > _CORE_DEVIATIONS**2, offset * np.exp(-snr * (1 - ambiguity) / 2), 0)
    return (
        (snr[..., 0] > _CLEAR_SNR)
        & (pairwise_error.max(-1) < _RIVAL_SHARE)
        & (offset[..., -1] > (2 * _CORE_DEVIATIONS) ** 2)
    )
