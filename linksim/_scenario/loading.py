"""Scenarios from TOML files, bundled names and dicts."""

import os
import tomllib
from collections.abc import Mapping, Sequence
from os import PathLike
from pathlib import Path
from typing import Any

from linksim._base.bundled import bundled_folder
from linksim._base.errors import InputError, did_you_mean, usable_name, warn
from linksim._io.results.layout import HDF5_SIGNATURE
from linksim._io.text import read_text
from linksim._scenario.checks import check_scenario, file_uses
from linksim._scenario.fields import FilePath
from linksim._scenario.keys import TOO_DEEP, plain, require_sane, schema_keys
from linksim._scenario.scenario import Scenario, from_tree, stated_tree, with_changes

ScenarioSource = Scenario | Mapping[str, Any] | str | PathLike[str]

_FILE_KEYS = [key for key, field in schema_keys(Scenario).items() if FilePath in field.metadata]
_FILE_SWITCHES = {"uplink": "model", "design": "method"}


def bundled_scenarios() -> dict[str, str]:
    """The scenarios that ship with linksim.

    Returns:
        Each one's description, by its name.

    Source:
        The files in ``scenarios/``, which say where their values come from.

    Example:
        >>> import linksim
        >>> "paper" in linksim.bundled_scenarios()
        True
    """
    files = sorted(bundled_folder("scenarios").glob("*.toml"))
    return {file.stem: tomllib.loads(file.read_text("utf-8"))["description"] for file in files}


def load_scenario(source: ScenarioSource, changes: Mapping[str, Any] | None = None) -> Scenario:
    """Read a scenario and check it. Reading never imports or runs code.

    Args:
        source: A TOML file, a bundled name, a result file, a dict of tables or a ``Scenario``.
        changes: Dotted keys to set, such as ``{"radar.noise_dbm": -120}``. None gives a key its default.

    Returns:
        The ``Scenario``.

    Source:
        The manual's scenario reference lists every key.

    Example:
        >>> import linksim
        >>> linksim.load_scenario("paper", {"devices.count": 8}).device_count
        8
    """
    return load_with_functions(source, changes or {}, {})


def load_with_functions(
    source: ScenarioSource, changes: Mapping[str, Any], offered: Mapping[str, Sequence[str]], chooses: bool = True
) -> Scenario:
    """``offered`` has the names of the user's functions, by the key that takes them.

    If it ``chooses``, a key's only function becomes its value, unless the key is changed or drawn.
    """
    if isinstance(source, Scenario) and not changes and not offered:
        return check_scenario(source)
    if isinstance(source, Scenario):
        tree, folder = stated_tree(source), Path.cwd()
    elif isinstance(source, Mapping):
        tree, folder = plain(require_sane(dict(source), "The scenario")), Path.cwd()
    else:
        file = find_scenario(source)
        tree, folder = parse_toml(_scenario_text(file), str(source)), file.absolute().parent
    for key in _FILE_KEYS:
        section, name = key.split(".")
        for table in tables if isinstance(tables := tree.get(section), list) else [tables]:
            if isinstance(table, dict) and isinstance(table.get(name), str | PathLike):
                table[name] = str(folder / Path(usable_name(table[name], key)).expanduser())
    named = [name for names in offered.values() for name in names if name != "custom"]
    if named and isinstance(declared := tree.setdefault("functions", []), list):
        declared += [name for name in dict.fromkeys(named) if name not in declared]
    tree = with_changes(tree, changes)
    settled = {*changes, *(tree["draws"] if isinstance(tree.get("draws"), dict) else ())}
    only = {key: names[0] for key, names in offered.items() if chooses and len(names) == 1 and key not in settled}
    tree = with_changes(tree, only)
    for section, switch in _FILE_SWITCHES.items():
        if isinstance(table := tree.get(section), dict) and "file" in table:
            table.setdefault(switch, "file")
    scenario = check_scenario(from_tree(tree))
    if not isinstance(source, Scenario):
        _warn_of_unread_files(scenario)
    return scenario


def find_scenario(source: str | PathLike[str]) -> Path:
    path = Path(usable_name(source, "The scenario"))
    if path.is_file() or (path.exists() and not path.is_dir()):
        return path
    names = bundled_scenarios()
    name = str(source).replace("_", "-")
    if name in names:
        return bundled_folder("scenarios") / f"{name}.toml"
    raise InputError(f"{source}: no such scenario file or bundled scenario. {did_you_mean(path.stem, names)}")


def _scenario_text(file: Path) -> str:
    if file.suffix.lower() not in (".h5", ".hdf5") and not _starts_as_hdf5(file):
        return read_text(file)
    from linksim._io.results.hdf5 import open_file

    with open_file(file) as stored:
        return str(stored.attrs["scenario"])


def _starts_as_hdf5(file: Path) -> bool:
    """A dataset may have any name. What cannot be read is left to the text reader, which says why."""
    if not file.is_file() or not os.access(file, os.R_OK):
        return False
    with file.open("rb") as stream:
        return stream.read(len(HDF5_SIGNATURE)) == HDF5_SIGNATURE


def parse_toml(text: str, origin: str) -> dict[str, Any]:
    try:
        return require_sane(tomllib.loads(text), origin)
    except RecursionError:
        raise InputError(f"{origin} {TOO_DEEP}") from None
    except InputError:
        raise
    except ValueError as error:  # TOMLDecodeError, or an integer of thousands of digits
        raise InputError(
            f"{origin} is not valid TOML: {error}. Text needs straight quotes, and decimals a point."
        ) from None


def _warn_of_unread_files(scenario: Scenario) -> None:
    for key, name, switch, _, is_read in file_uses(scenario):
        if name and not is_read:
            advice = "add the table [track]" if switch == "track" else f'set {switch} = "file"'
            warn(f"{key} is set but is not read. To use it, {advice}.")
