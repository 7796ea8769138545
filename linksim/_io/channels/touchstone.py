"""A network analyser's sweep, through scikit-rf."""

import io
import itertools
import re
import warnings
from pathlib import Path

import numpy as np

from linksim._base.errors import InputError, warn
from linksim._io.channels.complex_tables import ComplexTable
from linksim._io.channels.tone_axis import ToneAxis
from linksim._io.text import read_text

_DEFAULTS = {1: "S11", 2: "S21"}
_OPTIONS = ("ghz", "hz", "khz", "mhz"), ("s", "y", "z", "h", "g"), ("ma", "db", "ri")  # each with its default first
_OPTION_LINE = re.compile(r"^[ \t]*#([^!\n]*).*$", re.MULTILINE)


def is_touchstone(path: Path) -> bool:
    return re.fullmatch(r"\.([syzgh]\d+p|ts)", path.suffix.lower()) is not None


def read_touchstone(path: Path, variable: str | None, key: str) -> ComplexTable:
    """One link for each of the S-parameters in ``variable``, such as ``"S31,S32"``, or ``"S10_2"`` past nine ports."""
    try:
        from skrf.io import Touchstone  # skrf.Network would first try to unpickle the file
    except ImportError:
        raise InputError(
            f'{path}: Touchstone needs scikit-rf. In your clone of linksim, run: pip install ".[touchstone]"'
        ) from None
    text = io.StringIO(plain := _in_plain_form(read_text(path), path))
    text.name = path.name  # its suffix gives the number of ports
    try:
        with warnings.catch_warnings(action="ignore"):
            frequencies_hz, parameters = Touchstone(text).get_sparameter_arrays()
    except Exception as error:  # the parser lets many unrelated types through
        raise InputError(f"{path} is not a valid Touchstone file ({error}). Save it again.") from error
    if not len(frequencies_hz) or not np.all(np.diff(frequencies_hz) > 0):
        raise InputError(f"{path} needs rows at ascending frequencies. Save it again.")
    if (stated := _keyword(plain, "Number of Frequencies")) not in ("", str(len(frequencies_hz))):
        raise InputError(f"{path} states {stated} frequencies, and has {len(frequencies_hz)}. Copy or save it again.")
    if modes := _keyword(plain, "Mixed-Mode Order"):
        warn(
            f"{path} holds mixed-mode parameters ({modes}). In {key}, the lower port of a pair stands for its "
            "differential mode, and the higher one for its common mode."
        )
    ports = parameters.shape[-1]
    names = (variable or _DEFAULTS.get(ports, "")).split(",")
    pairs = [re.fullmatch(r"[Ss](?:(\d)(\d)|(\d+)_(\d+))", name.strip()) for name in names]
    chosen = np.array([[int(port) - 1 for port in pair.groups() if port] for pair in pairs if pair])
    if not all(pairs) or not 0 <= chosen.min() <= chosen.max() < ports:
        raise InputError(
            f"{path} has {ports} ports. Set {key} to the parameter of each link, from the device's port to the access "
            f'point\'s, as in "S{ports}1".'
        )
    values = parameters[:, chosen[:, 0], chosen[:, 1]].T[None]
    return ComplexTable(values, names_axes=True, tones=ToneAxis(frequencies_hz, "its frequency", True, 1.0))


def _in_plain_form(text: str, path: Path) -> str:
    """The same network, without the forms that scikit-rf 2.3 misreads.

    Version 1 divides its Z, Y, H and G parameters by the reference's units, so they are those of a network on 1 Ω that
    has the same S. A triangular matrix is symmetric, so the order of S12 and S21 says nothing of it.
    """
    text = re.sub(r"(?m)^([ \t]*\[[^!\n]*)!.*$", r"\1", text)  # a comment on a keyword's line is not its value
    if line := _OPTION_LINE.search(text):
        before, _, after = (f" {' '.join(line[1].lower().split())} ").partition(" r ")
        ohms = list(itertools.takewhile(lambda word: not word[0].isalpha(), after.split()))
        words = [*before.split(), *after.split()[len(ohms) :]]
        if unknown := set(words).difference(*_OPTIONS):
            raise InputError(f"{path}: its option line has {min(unknown)!r}, which Touchstone does not know. Mend it.")
        unit, kind, form = (next((word for word in words if word in choices), choices[0]) for choices in _OPTIONS)
        is_normalised = kind != "s" and _keyword(text, "Version")[:1] in ("", "1")
        options = f"# {unit} {kind} {form} r {'1' if is_normalised else ' '.join(ohms) or '50'}"
        text = text[: line.start()] + options + _OPTION_LINE.sub("", text[line.end() :])  # only the first one counts
    if _keyword(text, "Matrix Format").lower() in ("lower", "upper"):
        text = re.sub(r"(?im)^[ \t]*\[Two-Port Data Order\].*$", "", text)
        text = re.sub(r"(?im)^(?=[ \t]*\[Matrix Format\])", "[Two-Port Data Order] 12_21\n", text)
    return text


def _keyword(text: str, name: str) -> str:
    found = re.search(rf"(?im)^[ \t]*\[{name}\](.*)$", text)
    return found[1].strip() if found else ""
