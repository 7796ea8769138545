"""A close look at one trial, for figures."""

from dataclasses import dataclass

from linksim._base.arrays import Array, FloatArray
from linksim._design.problem import Convergence


@dataclass(frozen=True)
class Example:
    variables: dict[str, Array]  # without the trial's axis
    convergence: Convergence | None
    map_axes: tuple[FloatArray, FloatArray]  # closing speeds and ranges
