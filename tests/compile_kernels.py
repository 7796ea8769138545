"""Fill numba's cache on two cores, so that parallel tests do not each compile the same kernels."""

from concurrent.futures import ProcessPoolExecutor

import linksim


def waveform():
    linksim.run("paper", changes={"design.method": "epa"}, trials=1)
    for name in ("detection", "impaired-radio"):
        linksim.run(name, changes={"design.method": "epa", "design.bound": "none"}, trials=2)
    linksim.run("device-arrays", changes={"design.method": "epa", "design.bound": "none"}, trials=1)


def designs():
    for method in ("optimal", "two-phase"):
        linksim.design("paper", changes={"design.method": method}, trials=20)


if __name__ == "__main__":
    with ProcessPoolExecutor(2) as pool:
        for done in [pool.submit(waveform), pool.submit(designs)]:
            done.result()
