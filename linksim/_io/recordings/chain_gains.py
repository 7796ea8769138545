"""Files with the complex gain of each antenna's chain."""

from pathlib import Path

import numpy as np

from linksim._base.arrays import Array, ComplexArray
from linksim._base.errors import InputError, warn
from linksim._io.array_files import describe, is_array_file, list_arrays
from linksim._io.channels.complex_tables import axis_of, read_complex_table
from linksim._io.tables.delimited import name_words, read_table
from linksim._io.text import read_start


def read_chain_gains(path: Path, antennas: int) -> ComplexArray:
    """The one array of an array file, or the values of a table."""
    if read_start(path, 1) and is_array_file(path):
        if len(arrays := list(list_arrays(path).values())) != 1:
            raise InputError(f"{path} holds {describe(arrays)}. Save the antennas' gains alone.")
        gains = arrays[0].load()
    else:
        gains = _in_order(read_complex_table(path, antennas).values, path)
    if not np.iscomplexobj(gains):
        warn(f"{path} holds real numbers, which are read as amplitudes, and not as phases or dB. Save complex gains.")
    return np.squeeze(gains).astype(complex)


def _in_order(gains: Array, path: Path) -> Array:
    """By the table's column of antennas, if it has one."""
    table = read_table(path)
    named = [column for column, name in enumerate(table.header or ()) if axis_of((name_words(name) or [""])[0])]
    if not named or not table.is_numeric(named[0]) or len(gains) != len(table.rows):
        return gains
    numbers = table.numbers(named[:1])[:, 0].real
    if (np.diff(np.sort(numbers)) != 1).any():
        raise InputError(
            f"{path}: column {table.names[named[0]]!r} does not count the antennas one by one. List each once."
        )
    return gains[np.argsort(numbers)]


def write_chain_gains(path: Path, gains: ComplexArray) -> None:
    """As a table, unless the name asks for numpy's format."""
    try:
        if path.suffix == ".npy":
            np.save(path, gains)
        else:
            rows = (f"{antenna},{gain.real!r},{gain.imag!r}\n" for antenna, gain in enumerate(gains.tolist()))
            path.write_text("antenna,real,imag\n" + "".join(rows), "utf-8")
    except OSError as error:
        raise InputError(f"{path} cannot be written ({error.strerror}). Choose another place.") from error
