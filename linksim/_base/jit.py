"""The one way in which kernels are compiled."""

import hashlib
from collections.abc import Callable
from pathlib import Path
from types import ModuleType
from typing import Any

import numba
from numba.core.caching import FunctionCache
from numba.core.runtime import rtsys

# Fused multiply-adds and reordered sums, but NaN and infinity keep their meaning.
_FAST_MATH = {"contract", "reassoc", "nsz", "arcp"}

uncached: set[str] = set()  # kernels that found no writable folder for their cache

Decorator = Callable[[Callable[..., Any]], Callable[..., Any]]


class _QuickCache(FunctionCache):
    """Before it loads a kernel, numba imports all that it would need to compile one, scipy.linalg included. That is a
    quarter of a second, and machine code needs only the runtime."""

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        try:
            rtsys.initialize(target_context)
            return self._load_overload(sig, target_context)
        except Exception:  # these are numba's internals, and may change
            return super().load_overload(sig, target_context)


def kernel(*callee_modules: ModuleType, inline: bool = False, allocates: bool = True, inner: bool = False) -> Decorator:
    """Compile with numba, without the GIL, and cache on disk where a folder is writable.

    numba notices changes to the kernel's own file only. Name every other module whose compiled code it
    calls, directly or not: their sources become part of the cache entry's name. A kernel that never
    ``allocates`` an array is compiled without reference counting. An ``inner`` one is called only by other kernels:
    it has no Python entry point, which saves compile time, and calling it from Python crashes.
    """
    sources = [Path(__file__), *(Path(str(module.__file__)) for module in callee_modules)]
    digest = hashlib.sha256(b"".join(source.read_bytes() for source in sources)).hexdigest()[:8]
    options: dict[str, Any] = {"nogil": True, "fastmath": _FAST_MATH, "error_model": "numpy", "forceinline": inline}
    options["no_cfunc_wrapper"] = True
    if inner:
        options["no_cpython_wrapper"] = True
    if not allocates:
        options["_nrt"] = False

    def compile_lazily(function: Callable[..., Any]) -> Callable[..., Any]:
        function.__qualname__ += f"_{digest}"
        dispatcher: Any = numba.njit(**options)(function)
        try:
            if not inner:
                dispatcher._cache = _QuickCache(function)
        except RuntimeError:  # neither the install nor the home folder is writable
            uncached.add(function.__name__)
        return dispatcher

    return compile_lazily
