"""The functions ψ(Σ_k w_k·φ(x_k)) that need only a sum in the air. Each is made for one array of the values."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import numpy as np
from scipy import special

from linksim._base.arrays import Array, FloatArray
from linksim._base.errors import InputError, did_you_mean

FunctionChoice = str | tuple[Callable[[Array], Any], Callable[[Array], Any]]


class Mean:
    """``rows`` and ``weights`` are those of the devices that take part. The air delivers the weighted mean of φ."""

    most_bits = np.inf  # that one real number of φ can hold

    def __init__(self, rows: Sequence[Array], weights: FloatArray) -> None:
        self.total_weight = float(weights.sum())

    def before(self, values: Array, name: str) -> Array:
        """φ, at a device."""
        return values

    def after(self, mean: Array) -> Array:
        """ψ, at the access point."""
        return mean

    def expected_error(self, exact: Array, mean: Array, spread: FloatArray) -> float:
        """The summed squared error of ψ, if each real number in ``mean`` gets Gaussian noise of that ``spread``."""
        nodes, shares = special.roots_hermitenorm(3 if np.iscomplexobj(mean) else 7)
        if np.iscomplexobj(mean):
            nodes, shares = np.add.outer(nodes, 1j * nodes).ravel(), np.outer(shares, shares).ravel()
        return sum(
            share / shares.sum() * squared_error(self.after(mean + _stepped(spread, node)), exact)
            for node, share in zip(nodes, shares, strict=True)
        )


class Sum(Mean):
    def after(self, mean: Array) -> Array:
        return mean * self.total_weight


class GeometricMean(Mean):
    def before(self, values: Array, name: str) -> Array:
        _require(values, name, "geometric-mean", "real values above 0", lambda real: real > 0)
        return np.log(values)

    def after(self, mean: Array) -> Array:
        return np.exp(mean)


class Norm(Mean):
    """Noise can take a sum of squares below 0, which then counts as 0."""

    def __init__(self, rows: Sequence[Array], weights: FloatArray) -> None:
        super().__init__(rows, weights)
        self._unit = max(float(np.abs(row * 1.0).max(initial=0)) for row in rows) or 1.0  # keeps the squares in range

    def before(self, values: Array, name: str) -> Array:
        return (np.abs(values) / self._unit) ** 2

    def after(self, mean: Array) -> Array:
        return np.sqrt(np.maximum(mean, 0) * self.total_weight) * self._unit


class Majority(Mean):
    """A value of 0 abstains. Where a tie is possible, a tally under half of the smallest vote is taken for one."""

    sees_ties = True

    def __init__(self, rows: Sequence[Array], weights: FloatArray) -> None:
        super().__init__(rows, weights)
        abstains = not all(row.all() for row in rows)
        may_tie = self.sees_ties and (abstains or (len(rows) % 2 == 0 and np.ptp(weights) == 0))
        self.most_bits = np.log2(2 + abstains)
        self._tie = weights.min() / weights.sum() * (0.5 if may_tie else 1e-9)

    def before(self, values: Array, name: str) -> Array:
        _require(values, name, "majority", "real values", np.isreal)
        return np.sign(values)

    def after(self, mean: Array) -> Array:
        return np.sign(mean) * (np.abs(mean) > self._tie)

    def expected_error(self, exact: Array, mean: Array, spread: FloatArray) -> float:
        ayes, noes = (special.ndtr((side * mean - self._tie) / (spread + 1e-300)) for side in (1, -1))
        return vote_error(exact, ayes, noes)


class EnergyMajority(Majority):
    """A tally of energies is far too rough to show a tie, so its sign decides."""

    sees_ties = False


class UsersPair(Mean):
    def __init__(self, pair: Sequence[Callable[[Array], Any]], rows: Sequence[Array], weights: FloatArray) -> None:
        super().__init__(rows, weights)
        self._before, self._after = pair

    def before(self, values: Array, name: str) -> Array:
        return _numbers(self._before(values.copy()), "first")

    def after(self, mean: Array) -> Array:
        return _numbers(self._after(mean * self.total_weight), "second")


FunctionMaker = Callable[[Sequence[Array], FloatArray], Mean]
FUNCTIONS = {"mean": Mean, "sum": Sum, "geometric-mean": GeometricMean, "norm": Norm, "majority": Majority}


def function_for(choice: FunctionChoice) -> FunctionMaker:
    if isinstance(choice, tuple | list) and len(choice) == 2 and all(map(callable, choice)):
        return partial(UsersPair, choice)
    if not isinstance(choice, str) or choice not in FUNCTIONS:
        hint = did_you_mean(str(choice), FUNCTIONS)
        raise InputError(f"function: {choice!r} is unknown. {hint} Your own is a pair of functions, (before, after).")
    return FUNCTIONS[choice]


def vote_error(exact: Array, ayes: FloatArray, noes: FloatArray) -> float:
    """The summed squared error of votes that come out as 1 and as -1 with these chances, and else as 0."""
    return float((ayes * (1 - exact) ** 2 + noes * (1 + exact) ** 2 + (1 - ayes - noes) * exact**2).sum())


def squared_error(value: Array, exact: Array) -> float:
    error = np.ravel(value - exact)
    return float(np.vdot(error, error).real)


def _stepped(spread: Array, node: Any) -> Array:
    """A complex ``spread`` holds those of the real and of the imaginary part."""
    return spread.real * node.real + 1j * spread.imag * node.imag if np.iscomplexobj(spread) else spread * node


def _require(values: Array, name: str, function: str, domain: str, inside: Callable[[Array], Array]) -> None:
    if np.iscomplexobj(values):
        raise InputError(f'{name} is complex, and "{function}" takes {domain}.')
    for index in np.argwhere(~inside(values))[:1]:
        raise InputError(f'{name} has {values[*index]:g} at {index.tolist()}, and "{function}" takes {domain}.')


def _numbers(answer: Any, which: str) -> Array:
    if (array := np.asarray(answer)).dtype.kind not in "biufc":
        raise InputError(f"function: the {which} of your pair returned {type(answer).__name__}, and not numbers.")
    return array.astype(np.result_type(array, float), copy=False)
