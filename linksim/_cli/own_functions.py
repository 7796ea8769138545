"""The only place that imports users' code."""

import functools
import importlib
import importlib.util
import sys
from collections.abc import Callable
from pathlib import Path
from typing import Any

from linksim._base.errors import InputError, did_you_mean, warn


def named_functions(role: str, texts: list[str] | None) -> dict[str, Callable[..., Any]] | None:
    """The functions that a repeated flag names, each as ``[NAME=]PLACE:FUNCTION``."""
    functions = {}
    for text in texts or ():
        name, equals, rest = text.partition("=")
        if not equals or Path(text.rpartition(":")[0]).is_file():
            name, rest = "custom", text
        if name == "custom" and name in functions:
            advice = f"To compare them, name each, as in --{role} mine=FILE.py:FUNCTION."
            warn(f"--{role} is repeated without a name, so only the last function is used. {advice}")
        elif name in functions:
            raise InputError(f"--{role} has the name {name} twice. Give each function its own.")
        functions[name] = import_function(role, rest)
    return functions or None


def import_function(role: str, text: str) -> Callable[..., Any]:
    """The function that ``FILE.py:FUNCTION`` or ``MODULE:FUNCTION`` names."""
    place, _, name = text.rpartition(":")
    if not place or not name.isidentifier():
        raise InputError(f"--{role} {text}: write FILE.py:FUNCTION or MODULE:FUNCTION.")
    is_file = place.endswith(".py")
    if is_file and not Path(place).is_file():
        raise InputError(f"--{role}: there is no file {place}.")
    folder = Path(place).absolute().parent if is_file else Path.cwd()
    sys.path.append(str(folder))
    try:
        module = _import_file(Path(place).absolute()) if is_file else importlib.import_module(place)
    except Exception as error:
        raise InputError(f"--{role}: importing {place} raised {type(error).__name__}: {error}") from error
    if Path(getattr(module, "__file__", None) or "").parent == folder:
        import cloudpickle

        cloudpickle.register_pickle_by_value(module)  # workers on a cluster do not have the file
    if not callable(getattr(module, name, None)):
        functions = [found for found, value in vars(module).items() if callable(value) and not found.startswith("_")]
        raise InputError(
            f"--{role}: {place} has no function {name}. {did_you_mean(name, functions) if functions else ''}"
        )
    return getattr(module, name)


@functools.cache
def _import_file(path: Path) -> Any:
    spec = importlib.util.spec_from_file_location(
        f"linksim_user_{path.stem}_{len(sys.modules)}".replace(".", "_"), path
    )
    assert spec is not None and spec.loader is not None
    sys.modules[spec.name] = module = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(module)
    return module
