"""Fill numba's cache on all cores, so that parallel tests do not each compile the same kernels.

The tasks share next to no kernel, and the longest come first.
"""

import warnings
from concurrent.futures import ProcessPoolExecutor

import numpy as np

import linksim
from linksim import blocks
from linksim._base.cores import usable_cores

FLAT = {"design.method": "epa", "design.bound": "none"}
OFDM = blocks.Numerology(4, 1)


def waveforms():
    for name in ("paper", "detection", "impaired-radio", "device-arrays", "vehicular"):
        linksim.run(name, changes=FLAT, trials=2, workers=1)
    linksim.run(
        "paper", changes=FLAT | {"precision": "double", "uplink.model": "tdl-c", "uplink.doppler_hz": 9}, trials=1
    )


def designed(method, weights=None, antennas=1, limited=True):
    response = np.exp(np.arange(2 * antennas * 4) * (0.1 + 1j)).reshape(2, *[antennas] * (antennas > 1), 4)
    limits = blocks.SensingLimits("exact", [1, 1], 1, 1e6, 1.01 * blocks.velocity_crlb_m2s2([0.25] * 4, OFDM))
    problem = blocks.DesignProblem(OFDM, response, [1, 1], 1e-3, limits if limited else None, None, weights, antennas)
    blocks.design_transceivers(problem, method)


def designs():
    designed("optimal")


def weighted_designs():
    designed("optimal", weights=[1, 2])


def baselines():
    designed("two-phase")
    designed("sca", antennas=2)


def beams():
    designed("optimal", antennas=2, limited=False)


if __name__ == "__main__":
    warnings.simplefilter("ignore", linksim.LinksimWarning)
    with ProcessPoolExecutor(min(usable_cores(), 5)) as pool:
        for done in [pool.submit(task) for task in (waveforms, designs, weighted_designs, baselines, beams)]:
            done.result()
