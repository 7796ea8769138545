"""What a model's layers need beyond plain arrays: which of them go through the air, and how each comes back."""

from collections.abc import Iterable, Sequence
from enum import Enum, auto
from fnmatch import fnmatchcase
from itertools import accumulate
from typing import Any, NamedTuple

import numpy as np

from linksim._aircomp.values.structures import Part
from linksim._base.arrays import Array, BoolArray
from linksim._base.errors import InputError, did_you_mean, warn

_NAMED = 8  # layers in one message
_SAMPLED = 16  # values by which most layers are told apart at once
_ROUNDING = 1e-12  # of a weighted mean of equal numbers


class Route(Enum):
    AIR = auto()
    DIGITAL = auto()  # as side information
    SHARED = auto()  # whole numbers that all devices have alike, so nothing need be sent
    TIED = auto()  # it is an earlier layer again


class Layer(NamedTuple):
    part: Part
    rows: dict[int, Array]  # of the devices that take part
    route: Route
    source: int  # the index of the layer that travels for it

    @property
    def first(self) -> Array:
        return next(iter(self.rows.values()))

    @property
    def is_whole(self) -> bool:
        """Whether it is a model's integer or boolean layer. A bare array is no model."""
        return bool(self.part.keys) and all(row.dtype.kind in "biu" for row in self.rows.values())


def routed(parts: Sequence[Part], sends: BoolArray, digital: Any) -> list[Layer]:
    layers, alike = list[Layer](), dict[Any, list[Layer]]()
    for index, part in enumerate(parts):
        layer = Layer(
            part, {k: row for k, row in enumerate(part.rows) if row is not None and sends[k]}, Route.AIR, index
        )
        first = layer.first
        sample = first.flat[:: max(1, first.size // _SAMPLED)].tobytes()
        earlier = alike.setdefault((first.shape, first.dtype, sample), [])
        if twin := next((other for other in earlier if _are_tied(layer, other)), None):
            layer = layer._replace(route=Route.TIED, source=twin.source)
        elif layer.is_whole and all(np.array_equal(row, first) for row in layer.rows.values()):
            layer = layer._replace(route=Route.SHARED)
        elif first.size:
            earlier.append(layer)
        layers.append(layer)
    for source in {layers[index].source for index in _named_by(digital, parts)}:
        if layers[source].route is Route.AIR:
            layers[source] = layers[source]._replace(route=Route.DIGITAL)
    return layers


def like_input(layers: Sequence[Layer], results: Sequence[Array]) -> list[Any]:
    """Layers that came in one memory go out as one object."""
    leaves: list[Any] = []
    for layer, result in zip(layers, results, strict=True):
        if layer.route is Route.TIED and layer.part.is_in_memory_of(layers[layer.source].part):
            leaves.append(leaves[layer.source])
            continue
        if layer.route is Route.SHARED and result.shape == layer.first.shape:
            # A sum, unlike a mean, does not leave such a layer as it was.
            result = layer.first if np.allclose(result, layer.first, _ROUNDING, 0) else result
        leaves.append(layer.part.like_input(result if layer.route is Route.AIR else result.copy()))
    return leaves


def warn_of_loading(layers: Sequence[Layer], values: Sequence[Array], exact: Sequence[Array], votes: bool) -> None:
    """Of results that would spoil a model, though nothing fails when they are loaded."""
    differing = [one for one in layers if one.is_whole and one.route in (Route.AIR, Route.DIGITAL) and not votes]
    if differing:
        warn(
            f"The devices differ in the integer or boolean {_listed(differing)}. The result has fractions there, so "
            "loading it into a model will truncate it. Round it first, or leave it out."
        )
    negative = [
        layer
        for layer, value, right in zip(layers, values, exact, strict=True)
        if layer.part.keys and layer.route is Route.AIR and _is_negative(value) and not votes
        if not any(np.iscomplexobj(row) or _is_negative(row) for row in (right, *layer.rows.values()))
    ]
    if negative:
        warn(
            f"No device is below zero in the {_listed(negative)}, but noise took some of the result there. A negative "
            f"variance makes BatchNorm give NaN. digital=[{dotted(negative[0].part)!r}] sends a layer without error."
        )


def dotted(part: Part) -> str:
    return ".".join(map(str, part.keys))


def _are_tied(layer: Layer, earlier: Layer) -> bool:
    """Equal values show a tie even in a copy of a model. Constant layers are equal by chance, and need no tie."""
    is_tie = layer.part.is_in_memory_of(earlier.part) or (layer.first != layer.first.flat[0]).any()
    return bool(is_tie) and all(map(np.array_equal, layer.rows.values(), earlier.rows.values()))


def _named_by(digital: Any, parts: Sequence[Part]) -> set[int]:
    """A pattern names a layer by its keys, joined with dots, or names a branch that holds it."""
    is_list = isinstance(digital, Iterable) and not isinstance(digital, str)
    patterns = [*digital] if is_list else [digital] * (digital is not None)
    if not all(isinstance(one, str | int) and not isinstance(one, bool) for one in patterns):
        raise InputError(f'digital must list the names of layers, such as ["*running_var"], and is {digital!r}.')
    names = [[*accumulate(map(str, part.keys), "{}.{}".format)] or [""] for part in parts] if patterns else []
    named: set[int] = set()
    for pattern in map(str, patterns):
        found = {i for i, own in enumerate(names) if any(one == pattern or fnmatchcase(one, pattern) for one in own)}
        if not found:
            known = [own[-1] for own in names if own[-1]]
            near = did_you_mean(pattern.strip("*"), known) if known else "The values are one array, with no layers."
            hint = (
                f"The first are {', '.join(known[:_NAMED])}." if near.startswith("Choose") and known[_NAMED:] else near
            )
            raise InputError(f"digital: no layer is named {pattern!r}. {hint}")
        named |= found
    return named


def _is_negative(values: Array) -> bool:
    return not np.iscomplexobj(values) and bool(values.size) and bool(values.min() < 0)


def _listed(layers: Sequence[Layer]) -> str:
    more = f" and {len(layers) - _NAMED} more" * (len(layers) > _NAMED)
    return f"layer{'s' * (len(layers) > 1)} {', '.join(f'values{one.part.name}' for one in layers[:_NAMED])}{more}"
