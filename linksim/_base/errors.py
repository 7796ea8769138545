"""What linksim raises and warns about."""

import difflib
import inspect
import os
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from os import PathLike

_GATHERED: ContextVar[list[str] | None] = ContextVar("warnings", default=None)


class InputError(ValueError):
    """A scenario, file or argument cannot be used. The message names the cause and how to fix it.

    Example:
        >>> import linksim
        >>> try:
        ...     linksim.load_scenario("paper", {"uplink.taps": 0})
        ... except linksim.InputError as error:
        ...     "uplink.taps" in str(error)
        True
    """


class LinksimWarning(UserWarning):
    """The input is used as given, but may not be what was meant.

    Example:
        >>> import linksim, warnings
        >>> with warnings.catch_warnings(record=True, action="always") as caught:
        ...     _ = linksim.design("paper", trials=1, changes={"uplink.taps": 20})  # longer than the prefix
        >>> caught[0].category is linksim.LinksimWarning
        True
    """


def warn(message: str) -> None:
    """Give a LinksimWarning at the user's own line. While warnings are gathered, each is given once."""
    if (gathered := _GATHERED.get()) is not None:
        if message in gathered:
            return
        gathered.append(message)
    frame, level = inspect.currentframe(), 1
    while frame and frame.f_globals.get("__name__", "").startswith(("linksim.", "contextlib")):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, LinksimWarning, stacklevel=level)


@contextmanager
def gathering_warnings() -> Iterator[None]:
    """Keep the warnings for a summary, whatever filters the caller has set. It also serves as a decorator."""
    token = _GATHERED.set([])
    try:
        yield
    finally:
        _GATHERED.reset(token)


def gathered_warnings() -> list[str]:
    return list(_GATHERED.get() or ())


def usable_name(path: str | PathLike[str], what: str) -> str:
    """A file's name, unless no file can have it."""
    if "\0" in (name := os.fspath(path)):
        raise InputError(f"{what}: {name!r} holds a null character, which no file's name can. Remove it.")
    return name


def did_you_mean(word: str, choices: Iterable[str]) -> str:
    """A sentence that suggests the nearest choice, or lists them all when none is near."""
    options = list(choices)
    nearest = (
        difflib.get_close_matches(word.lower(), options, n=1) or [option for option in options if word in option][:1]
    )
    return f"Did you mean {nearest[0]}?" if nearest else f"Choose from: {', '.join(options)}."
