"""The time of AirComp.compute over that of run and between its schemes, measured in turns, and its peak memory."""

import tracemalloc
from functools import partial
from itertools import product

import numpy as np
from study import print_table
from timing import cpu_seconds

import linksim

DEVICES, VALUES, FRAMES, TURNS = 20, 50_000, 32, 9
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


def energy_over_coherent(devices: int, method: str, function: str, sense: bool) -> float:
    """The median ratio of their times for as many frames."""
    air = linksim.AirComp("paper", changes={"devices.count": devices, "design.method": method, "design.bound": "none"})
    values = np.random.default_rng(0).normal(size=(devices, FRAMES * 6400))

    def seconds(scheme: str, share: int) -> float:
        air.position = 0
        return cpu_seconds(
            partial(air.compute, values[:, : values.shape[1] // share], function, None, sense, scheme=scheme)
        )

    return np.median([seconds("energy", 4) / seconds("coherent", 1) for _ in range(TURNS + 1)][1:])


def copies_of_input(devices: int, each: int, scheme: str) -> float:
    air = linksim.AirComp("paper", changes={"devices.count": devices, "design.method": "epa"})
    values = np.random.default_rng(0).standard_normal((devices, each), np.float32)
    air.compute(values[:, :1000], scheme=scheme)
    tracemalloc.start()
    air.compute(values, scheme=scheme)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak / values.nbytes


if __name__ == "__main__":
    milliseconds, ratios = zip(*map(against_run, DESIGNS.values()), strict=True)
    print_table(
        f"A round of {VALUES:,} values from each of {DEVICES} devices",
        {"design": list(DESIGNS), "compute (ms)": milliseconds, "compute / run": ratios},
    )
    rounds = list(product((5, 20), ("mean", "majority"), (False, True)))
    print_table(
        "The time of an energy frame over that of a coherent one",
        {
            "round": [f"{devices} devices, {function}{', sensing' * sense}" for devices, function, sense in rounds],
            **{
                method: [energy_over_coherent(devices, method, *rest) for devices, *rest in rounds]
                for method in ("optimal", "epa")
            },
        },
    )
    sizes = (20, 500_000), (5, 2_000_000), (5, 10_000_000)
    print_table(
        "Peak memory, for single-precision values",
        {
            "devices × values": [f"{devices} × {each:,}" for devices, each in sizes],
            **{f"copies, {name}": [copies_of_input(*size, name) for size in sizes] for name in ("coherent", "energy")},
        },
    )
