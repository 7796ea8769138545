"""Dotted keys, such as ``uplink.noise_dbm`` and ``targets.0.position_m``, and the schema behind them."""

import re
import tomllib
import typing
from collections.abc import Iterator
from functools import cache
from typing import Any, TypeVar

import numpy as np
from pydantic import BaseModel
from pydantic.fields import FieldInfo

from linksim._base.errors import InputError

Value = TypeVar("Value")
TOO_DEEP = "is nested far deeper than any key is. Check its brackets and dots."
_DEEPEST = 12
_NOT_TEXT = re.compile(r"[\ud800-\udfff]")
_UNITS = {
    "m": "m",
    "m2": "m^2",
    "mps": "m/s",
    "m2s2": "m^2/s^2",
    "m2s3": "m^2/s^3",
    "s": "s",
    "hz": "Hz",
    "ppm": "ppm",
    "db": "dB",
    "dbm": "dBm",
    "wavelengths": "wavelengths",
    "deg": "deg",
    "deg2": "deg^2",
}


def split_key(key: str) -> list[str]:
    """The parts of a key; ``a[0].b`` is ``a.0.b``."""
    if len(parts := re.sub(r"\[(\d+)\]", r".\1", key.strip()).split(".")) > _DEEPEST:
        raise InputError(f"The key {key[:40]}... {TOO_DEEP}")
    return parts


def leaf_types(annotation: Any) -> Iterator[Any]:
    """The plain types and Literal values inside an annotation."""
    arguments = typing.get_args(annotation)
    if typing.get_origin(annotation) is typing.Annotated:
        arguments = arguments[:1]
    if not arguments:
        yield annotation
    for argument in arguments:
        yield from leaf_types(argument)


def section_of(field: FieldInfo) -> type[BaseModel] | None:
    """The table that a field holds one or many of."""
    return next((t for t in leaf_types(field.annotation) if isinstance(t, type) and issubclass(t, BaseModel)), None)


@cache
def schema_keys(model: type[BaseModel]) -> dict[str, FieldInfo]:
    """Every key, without list indices, in the order of the schema."""
    keys = {}
    for name, field in model.model_fields.items():
        section = section_of(field)
        keys.update({f"{name}.{k}": f for k, f in section.model_fields.items()} if section else {name: field})
    return keys


def schema_key(key: str) -> str:
    """The key without its list indices."""
    return ".".join(part for part in split_key(key) if not part.isdigit())


def parse_value(text: str) -> Any:
    """A TOML value, or else the text itself, so that words and paths need no quotes. ``none`` unsets a key."""
    try:
        parsed = tomllib.loads(f"value = {text}")
    except RecursionError:
        raise InputError(f"The value {text[:20]}... {TOO_DEEP}") from None
    except ValueError:
        try:
            return float(text)
        except ValueError:
            return text.strip()
    return parsed["value"] if len(parsed) == 1 else text


def require_sane(value: Value, origin: str) -> Value:
    """Refuse nesting that no key has, and text that no file can hold."""
    level: list[Any] = [value]
    for _ in range(_DEEPEST):
        for text in (item for item in level if isinstance(item, str) and _NOT_TEXT.search(item)):
            raise InputError(f"{origin}: {text[:60]!r} holds bytes that are not UTF-8 text. Remove them.")
        nested = (
            [*item, *item.values()] if isinstance(item, dict) else item
            for item in level
            if isinstance(item, dict | list | tuple)
        )
        if not (level := [item for items in nested for item in items]):
            return value
    raise InputError(f"{origin} {TOO_DEEP}")


def plain(value: Any) -> Any:
    """The value as lists, dicts and Python scalars."""
    if isinstance(value, np.ndarray | np.generic):
        return value.tolist()
    if isinstance(value, list | tuple | range):
        return [plain(item) for item in value]
    if isinstance(value, dict):
        return {key: plain(item) for key, item in value.items()}
    return value


def get_value(tree: Any, key: str) -> Any:
    for part in split_key(key):
        if isinstance(tree, list):
            tree = tree[_index(tree, part, key)]
        elif isinstance(tree, dict):
            tree = tree.get(part)
        else:
            raise InputError(f"{key}: there is no list to take entry {part} from. Give the whole list.")
    return tree


def set_value(tree: Any, parts: list[str], value: Any, key: str) -> None:
    """Set a value in nested dicts and lists. A name applied to a list of tables sets it in all of them."""
    part, rest = parts[0], parts[1:]
    if isinstance(tree, list) and tree and isinstance(tree[0], dict) and not part.isdigit():
        for table in tree:
            set_value(table, parts, value, key)
        return
    if not isinstance(tree, list | dict) or (isinstance(tree, dict) and part.isdigit()):
        raise InputError(f"{key}: there is no list or table to set {part} in. Give the whole value.")
    slot: Any = _index(tree, part, key) if isinstance(tree, list) else part
    if rest:
        set_value(tree[slot] if isinstance(tree, list) else tree.setdefault(slot, {}), rest, value, key)
    else:
        tree[slot] = value


def _index(items: list[Any], part: str, key: str) -> int:
    if not part.isdigit() or int(part) >= len(items):
        raise InputError(f"{key}: the list's length is {len(items)}, so {part!r} is not an index; they count from 0.")
    return int(part)


def unit_of(key: str) -> str:
    """The unit that a key's suffix names, or "1"."""
    return _UNITS.get(schema_key(key).rpartition("_")[2], "1")
