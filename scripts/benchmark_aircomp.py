"""The time of AirComp.compute over that of run for the same frames, measured in turns, and its peak memory."""

import tracemalloc
from functools import partial

import numpy as np
from study import print_table
from timing import cpu_seconds

import linksim

DEVICES, VALUES, TURNS = 20, 50_000, 9
DESIGNS = {
    "optimal, no sensing limits": {"design.bound": "none"},
    "epa": {"design.method": "epa"},
    "truncated-inversion": {"design.method": "truncated-inversion"},
    "optimal, with limits that bind": {},
}


def against_run(changes: dict[str, object]) -> tuple[float, float]:
    """The median milliseconds of one round, and the median ratio."""
    changes, values = changes | {"devices.count": DEVICES}, np.random.default_rng(0).normal(size=(DEVICES, VALUES))
    air, turns = linksim.AirComp("paper", changes=changes), []
    run = partial(linksim.run, "paper", changes=changes, trials=air.compute(values).frames, workers=1)
    run()
    for _ in range(TURNS):
        air.position = 0
        turns.append([cpu_seconds(partial(air.compute, values)), cpu_seconds(run)])
    ours, runs = np.transpose(turns)
    return 1e3 * np.median(ours), np.median(ours / runs)


def copies_of_input(devices: int, each: int) -> float:
    air = linksim.AirComp("paper", changes={"devices.count": devices, "design.method": "epa"})
    values = np.random.default_rng(0).standard_normal((devices, each), np.float32)
    air.compute(values[:, :1000])
    tracemalloc.start()
    air.compute(values)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak / values.nbytes


if __name__ == "__main__":
    milliseconds, ratios = zip(*map(against_run, DESIGNS.values()), strict=True)
    print_table(
        f"A round of {VALUES:,} values from each of {DEVICES} devices",
        {"design": list(DESIGNS), "compute (ms)": milliseconds, "compute / run": ratios},
    )
    sizes = (20, 500_000), (5, 2_000_000), (5, 10_000_000)
    print_table(
        "Peak memory, for single-precision values",
        {
            "devices × values": [f"{devices} × {each:,}" for devices, each in sizes],
            "copies of the input": [copies_of_input(*size) for size in sizes],
        },
    )
