"""An estimator of your own: the peak of a finely padded periodogram, with no weights and no refinement.

linksim validate noise-only --estimator examples/my_estimator.py:padded_peak
"""

import numpy as np

import linksim
from linksim.blocks import demodulate


def padded_peak(
    samples: np.ndarray, sent: np.ndarray, ofdm: linksim.Numerology, disturbance_mw: np.ndarray
) -> tuple[float, float]:
    delays = np.arange(0, ofdm.cyclic_prefix, 1 / 32)  # in samples
    ramps = np.exp(2j * np.pi * np.outer(ofdm.indices, delays) / ofdm.subcarriers)
    spectrum = np.fft.fft(demodulate(samples, ofdm) * sent.conj(), 64 * ofdm.symbols, axis=0)
    row = np.abs(np.fft.ifft(spectrum, axis=1)[:, : ofdm.cyclic_prefix + 1]).max(1).argmax()
    cycles = np.fft.fftfreq(len(spectrum))[row] * ofdm.symbols  # over the frame
    return delays[np.abs(spectrum[row] @ ramps).argmax()] * ofdm.range_cell_m, cycles * ofdm.velocity_cell_mps


if __name__ == "__main__":
    print(linksim.run("noise-only", estimator=padded_peak, trials=20))
