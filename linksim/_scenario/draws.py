"""Scenario values that are drawn anew for each trial."""

from collections.abc import Sequence
from typing import Annotated, Any, Literal, Self

import numpy as np
import scipy
from pydantic import AfterValidator, model_validator

from linksim._base.arrays import Array
from linksim._scenario.fields import Section


def _numbers(value: Any) -> Any:
    try:
        array = np.array(value)
    except ValueError:
        array = np.array(None)
    if array.dtype.kind not in "if" or not array.size or not np.isfinite(array).all():
        raise ValueError("must be a finite number, or a regular list of them")
    return value


def _is_words(value: Any) -> bool:
    return isinstance(value, list | tuple) and bool(value) and all(isinstance(item, str) for item in value)


Numbers = Annotated[Any, AfterValidator(_numbers)]
NumbersOrWords = Annotated[Any, AfterValidator(lambda value: value if _is_words(value) else _numbers(value))]

_NEEDS = {"uniform": {"low", "high"}, "log-uniform": {"low", "high"}, "normal": {"mean", "std"}, "choice": {"values"}}


class Draw(Section):
    """A value drawn for each trial, as [draws."dotted.key"]. List parameters apply element by element."""

    distribution: Literal["uniform", "log-uniform", "normal", "choice"] = "uniform"
    """Integer keys take "uniform", both ends included, or "choice"."""
    low: Numbers | None = None
    """Lower end. It truncates a normal."""
    high: Numbers | None = None
    """Upper end. It truncates a normal."""
    mean: Numbers | None = None
    """Mean of a normal."""
    std: Numbers | None = None
    """Standard deviation of a normal."""
    values: NumbersOrWords | None = None
    """The equally likely values of a choice. Words, as for uplink.model, are stored as their places in this list."""
    per_device: bool = False
    """Draw one value for each device, not one for all."""

    @model_validator(mode="after")
    def _is_complete(self) -> Self:
        given = {name for name in ("low", "high", "mean", "std", "values") if getattr(self, name) is not None}
        needed = _NEEDS[self.distribution]
        if not needed <= given <= needed | ({"low", "high"} if self.distribution == "normal" else set()):
            raise ValueError(f"a {self.distribution} draw takes {' and '.join(sorted(needed, reverse=True))}")
        if self.values is not None and np.ndim(self.values) == 0:
            raise ValueError("values must be a list")
        if self.low is not None and self.high is not None and np.any(np.greater(self.low, self.high)):
            raise ValueError("low must not be above high")
        if self.distribution == "log-uniform" and np.min(np.asarray(self.low)) <= 0:
            raise ValueError("a log-uniform draw needs low above 0")
        if self.std is not None and np.min(self.std) <= 0:
            raise ValueError("std must be above 0")
        return self

    @property
    def words(self) -> list[str]:
        """The choices of a key that is text. What is drawn is an index into them."""
        return list(self.values or ()) if _is_words(self.values) else []

    def extremes(self) -> list[Any]:
        """Values that the scenario must accept if it is to accept every draw."""
        if self.values is not None:
            return list(range(len(self.words)) if self.words else self.values)
        if self.distribution != "normal":
            return [self.low, self.high]
        reach = 8 * np.asarray(self.std)
        return [
            np.asarray(self.mean) - reach if self.low is None else self.low,
            np.asarray(self.mean) + reach if self.high is None else self.high,
        ]

    def sample(self, shape: tuple[int, ...], integer: bool, rngs: Sequence[np.random.Generator]) -> Array:
        """``[trial, *shape]``, each trial from its own generator."""
        if self.values is not None:
            options = np.array(self.extremes(), int if integer else float)
            size = shape[: len(shape) - options.ndim + 1]
            return options[np.array([rng.integers(len(options), size=size) for rng in rngs])]
        low, high = (np.asarray(end) for end in self.extremes())
        if integer:
            return np.array([rng.integers(low, high, shape, endpoint=True) for rng in rngs])
        share = np.array([rng.random(shape) for rng in rngs])
        if self.distribution == "uniform":
            return low + (high - low) * share
        if self.distribution == "log-uniform":
            return low * (high / low) ** share
        mean, std = np.asarray(self.mean), np.asarray(self.std)
        return scipy.stats.truncnorm.ppf(share, (low - mean) / std, (high - mean) / std, mean, std)
