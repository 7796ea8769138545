"""Telling whether a user's function is still the one that made earlier trials."""

import functools
import hashlib
import inspect
import tokenize
import types
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

_PLAIN = (type(None), bool, int, float, complex, str, bytes, np.generic)


def fingerprint(function: Callable[..., Any]) -> str:
    """A hash of the function's code, and of the functions, numbers, text, arrays and containers that it refers to.

    It follows functions of the same module. It cannot see into other modules, other objects or files.
    """
    inner = function.func if isinstance(function, functools.partial) else function
    home = getattr(inner, "__module__", None)
    digest = hashlib.sha256()
    for part in _parts(function, home, {}):
        digest.update(part)
    return digest.hexdigest()[:16]


def _parts(value: Any, home: str | None, seen: dict[int, Any]) -> Iterator[bytes]:
    if isinstance(value, _PLAIN):
        yield repr(value).encode()
    elif isinstance(value, np.ndarray) and value.dtype != object:
        yield repr((value.shape, value.dtype)).encode() + value.tobytes()
    elif id(value) not in seen:
        seen[id(value)] = value  # kept alive, so that its id is not used again
        for child in _children(value, home):
            yield from _parts(child, home, seen)


def _children(value: Any, home: str | None) -> list[Any]:
    if isinstance(value, tuple | list):
        return list(value)
    if isinstance(value, dict):
        return list(value.items())
    if isinstance(value, functools.partial):
        return [value.func, value.args, value.keywords]
    if isinstance(value, types.MethodType):
        return [value.__func__, value.__self__]
    if isinstance(value, types.FunctionType) and value.__module__ == home:
        used = {name: value.__globals__[name] for name in _names(value.__code__) if name in value.__globals__}
        cells = inspect.getclosurevars(value).nonlocals
        return [_source(value), value.__defaults__, value.__kwdefaults__, used, dict(cells)]
    if isinstance(value, type) and value.__module__ == home:
        return [member for name, member in vars(value).items() if name == "__call__" or not name.startswith("__")]
    if type(value).__module__ == home:
        return [type(value), getattr(value, "__dict__", {})]
    return [type(value).__name__]


def _names(code: types.CodeType) -> list[str]:
    nested = (name for inner in code.co_consts if isinstance(inner, types.CodeType) for name in _names(inner))
    return sorted({*code.co_names, *nested})


def _source(function: types.FunctionType) -> Any:
    """Source text survives a change of Python, but not every function has one."""
    try:
        return inspect.getsource(function)
    except (OSError, SyntaxError, tokenize.TokenError):  # the last two where its file is not Python
        return function.__code__.co_code, function.__code__.co_consts
