"""A network analyser's sweep, through scikit-rf."""

import io
import re
import warnings
from pathlib import Path

import numpy as np

from linksim._base.errors import InputError
from linksim._io.channels.complex_tables import ComplexTable
from linksim._io.channels.tone_axis import ToneAxis
from linksim._io.text import read_text

_DEFAULTS = {1: "S11", 2: "S21"}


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
    text = io.StringIO(read_text(path))
    text.name = path.name  # its suffix gives the number of ports
    try:
        with warnings.catch_warnings(action="ignore"):
            frequencies_hz, parameters = Touchstone(text).get_sparameter_arrays()
    except Exception as error:  # the parser lets many unrelated types through
        raise InputError(f"{path} is not a valid Touchstone file ({error}). Save it again.") from error
    if not len(frequencies_hz) or not np.all(np.diff(frequencies_hz) > 0):
        raise InputError(f"{path} needs rows at ascending frequencies. Save it again.")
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
