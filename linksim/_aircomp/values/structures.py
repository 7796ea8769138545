"""Users' values in any nesting of lists and dicts: taking them apart into arrays, and putting a result together."""

import sys
from collections import OrderedDict
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from linksim._base.arrays import Array
from linksim._base.errors import InputError, warn

Keys = tuple[Any, ...]  # those that lead to an array in one device's values
_FORMS = (
    "Give an array [device, ...], a list with one entry for each device, or a dict of arrays [device, ...]. "
    "devices.count sets the number of devices."
)


class Part(NamedTuple):
    """One array of the structure, such as a layer."""

    keys: Keys
    rows: list[Array | None]  # each device's array, or None if it gave none
    leaf: Any  # as the first device gave it

    @property
    def name(self) -> str:
        """As the user would index it, after the device."""
        return _indexed(self.keys)

    def of(self, device: int) -> str:
        return f"values{self.name} of device {device}"

    def is_in_memory_of(self, other: "Part") -> bool:
        if _is_tensor(self.leaf) and _is_tensor(other.leaf):
            return bool(self.leaf.data_ptr() == other.leaf.data_ptr())
        return (
            isinstance(self.leaf, np.ndarray)
            and isinstance(other.leaf, np.ndarray)
            and np.may_share_memory(self.leaf, other.leaf)
        )

    def like_input(self, array: Array) -> Any:
        if not _is_tensor(self.leaf):
            return array
        tensor = sys.modules["torch"].from_numpy(array)
        if not (tensor.is_floating_point() and self.leaf.is_floating_point()) or tensor.dtype == self.leaf.dtype:
            return tensor
        if not (narrow := tensor.to(self.leaf.dtype)).float().isfinite().all() and tensor.isfinite().all():
            warn(f"The result for values{self.name} is too large for the type {self.leaf.dtype}, and overflows.")
        return narrow


class Values(NamedTuple):
    parts: list[Part]
    template: Any

    def rebuilt(self, leaves: Sequence[Any]) -> Any:
        """One leaf for each part, in the structure that came in."""
        return _rebuilt(self.template, iter(leaves))


def take_apart(values: Any, devices: int) -> Values:
    """No array is copied that need not be."""
    listed = isinstance(values, list | tuple)
    if listed and not _lists_layers(values, devices):
        if len(values) != devices:
            raise InputError(f"values has {len(values)} entries, and the scenario has {devices} devices. {_FORMS}")
        return _device_by_device(values)
    parts = []
    for keys, leaf in _leaves(values):
        name = _indexed(keys)
        array = _as_array(leaf, f"values{name}")
        if array.shape[:1] != (devices,):
            raise InputError(
                f"values{name} has the shape {array.shape}, and the scenario has {devices} devices. {_FORMS}"
            )
        parts.append(Part(keys, [array[k, ...] for k in range(devices)], leaf))
    return Values(parts, values)


def _lists_layers(values: Sequence[Any], devices: int) -> bool:
    """Whether a list cannot be one entry for each device, and each of its arrays starts with the device axis."""
    shapes = [tuple(getattr(entry, "shape", ())) for entry in values if entry is not None]
    could_be_devices = len(values) == devices and len(set(shapes)) == 1
    stacked = all(shape[:1] == (devices,) for shape in shapes) and any(len(shape) > 1 for shape in shapes)
    return stacked and not could_be_devices


def _device_by_device(values: Sequence[Any]) -> Values:
    given = {k: dict(_leaves(own)) for k, own in enumerate(values) if own is not None}
    if not given:
        raise InputError("values: every entry is None, so no device takes part.")
    first, parts = min(given), []
    for k, own in given.items():
        for keys in sorted(own.keys() ^ given[first].keys(), key=_indexed):
            has, lacks = (k, first) if keys in own else (first, k)
            what = f"an array at values[{has}]{_indexed(keys)}"
            raise InputError(f"values is ragged: device {has} has {what}, and device {lacks} has none there.")
    for keys, leaf in given[first].items():
        name = _indexed(keys)
        rows = {k: _as_array(own[keys], f"values[{k}]{name}") for k, own in given.items()}
        for k in (k for k, row in rows.items() if row.shape != rows[first].shape):
            raise InputError(
                f"values is ragged: values[{k}]{name} has the shape {rows[k].shape}, and values[{first}]{name} has "
                f"{rows[first].shape}."
            )
        parts.append(Part(keys, [rows.get(k) for k in range(len(values))], leaf))
    return Values(parts, values[first])


def _is_branch(tree: Any) -> bool:
    """Nested lists of plain numbers are one array."""
    if isinstance(tree, list | tuple):
        return (bool(tree) and all(entry is None for entry in tree)) or any(
            (hasattr(entry, "shape") and not isinstance(entry, np.generic)) or _is_branch(entry) for entry in tree
        )
    return isinstance(tree, Mapping)


def _indexed(keys: Keys) -> str:
    return "".join(f"[{key!r}]" for key in keys)


def _leaves(tree: Any, keys: Keys = ()) -> Iterator[tuple[Keys, Any]]:
    """A layer that is None, such as the gradient of a frozen one, is left out."""
    if not _is_branch(tree):
        yield keys, tree
        return
    for key, branch in tree.items() if isinstance(tree, Mapping) else enumerate(tree):
        if branch is not None:
            yield from _leaves(branch, (*keys, key))


def _rebuilt(tree: Any, arrays: Iterator[Any]) -> Any:
    if not _is_branch(tree):
        return None if tree is None else next(arrays)
    if isinstance(tree, Mapping):
        return (OrderedDict if isinstance(tree, OrderedDict) else dict)(
            (k, _rebuilt(v, arrays)) for k, v in tree.items()
        )
    entries = [_rebuilt(branch, arrays) for branch in tree]
    return getattr(tree, "_make", tuple if isinstance(tree, tuple) else list)(entries)


def _is_tensor(leaf: Any) -> bool:
    """A caller who has a tensor has imported torch already."""
    return isinstance(leaf, getattr(sys.modules.get("torch"), "Tensor", ()))


def _as_array(leaf: Any, name: str) -> Array:
    if np.ma.is_masked(leaf):
        raise InputError(f"{name} has masked entries, which cannot be sent. Fill them first.")
    try:
        leaf = leaf.detach() if hasattr(leaf, "detach") else leaf
        if _is_tensor(leaf):  # numpy has no bfloat16
            leaf = (leaf.float() if leaf.is_floating_point() and leaf.element_size() < 4 else leaf).resolve_conj()
        array = np.asarray(leaf)
    except ValueError:
        raise InputError(f"values is ragged: the rows of {name} differ in length.") from None
    except (TypeError, RuntimeError) as error:
        raise InputError(f"{name} cannot be read as an array. A tensor must be dense and on the CPU. {error}") from None
    if array.dtype.kind not in "biufc":
        found = "ragged rows or other objects" if array.dtype.kind == "O" else f"values of the type {array.dtype}"
        raise InputError(f"{name} must hold numbers, and has {found}.")
    return array
