"""Link-level simulation of OFDM systems that compute over the air and sense with one waveform.

The names in ``__all__`` and in ``linksim.blocks`` are the public API. They load on first use, so that the command
line starts quickly.
"""

import importlib
from typing import TYPE_CHECKING, Any

from linksim._base.version import VERSION as __version__

if TYPE_CHECKING:
    from linksim import blocks
    from linksim._api.aircomp import AirComp, Computation
    from linksim._api.budget import Budget, budget
    from linksim._api.coverage import Coverage, coverage
    from linksim._api.datasets import dataset, dataset_size
    from linksim._api.estimation import Estimate, estimate
    from linksim._api.exporting import export
    from linksim._api.inspection import info
    from linksim._api.loading import load
    from linksim._api.result import Result
    from linksim._api.simulation import design, run
    from linksim._api.studies import Calibration, Validation, calibrate, validate
    from linksim._api.sweeps import Sweep, sweep
    from linksim._base.errors import InputError, LinksimWarning
    from linksim._channel.paths import Paths
    from linksim._design.problem import DesignProblem
    from linksim._io.results.dataset_reader import Dataset
    from linksim._scenario.loading import bundled_scenarios, load_scenario
    from linksim._scenario.scenario import Scenario
    from linksim._waveform.numerology import Numerology

__all__ = [
    "AirComp",
    "Budget",
    "Calibration",
    "Computation",
    "Coverage",
    "Dataset",
    "DesignProblem",
    "Estimate",
    "InputError",
    "LinksimWarning",
    "Numerology",
    "Paths",
    "Result",
    "Scenario",
    "Sweep",
    "Validation",
    "__version__",
    "blocks",
    "budget",
    "bundled_scenarios",
    "calibrate",
    "coverage",
    "dataset",
    "dataset_size",
    "design",
    "estimate",
    "export",
    "info",
    "load",
    "load_scenario",
    "run",
    "sweep",
    "validate",
]

_HOMES = {
    "_api.aircomp": "AirComp Computation",
    "_api.budget": "Budget budget",
    "_api.coverage": "Coverage coverage",
    "_api.inspection": "info",
    "_api.estimation": "Estimate estimate",
    "_api.exporting": "export",
    "_api.result": "Result",
    "_api.loading": "load",
    "_api.datasets": "dataset dataset_size",
    "_api.sweeps": "Sweep sweep",
    "_api.simulation": "design run",
    "_api.studies": "Calibration Validation calibrate validate",
    "_base.errors": "InputError LinksimWarning",
    "_channel.paths": "Paths",
    "_design.problem": "DesignProblem",
    "_io.results.dataset_reader": "Dataset",
    "_scenario.loading": "bundled_scenarios load_scenario",
    "_scenario.scenario": "Scenario",
    "_waveform.numerology": "Numerology",
}


def __getattr__(name: str) -> Any:
    if name == "blocks":
        return importlib.import_module("linksim.blocks")
    for home, names in _HOMES.items():
        if name in names.split():
            return getattr(importlib.import_module(f"linksim.{home}"), name)
    raise AttributeError(f"module 'linksim' has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__
