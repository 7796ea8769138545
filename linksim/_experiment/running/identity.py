"""Whether stored work is the job that is asked for now, even if an earlier release stored it.

A later release may add scenario keys and variables, or describe a bundled scenario in other words, and 1.1.0 changed a
default. None of that makes a job another one.
"""

import json
import tomllib
from collections.abc import Collection, Iterator, Mapping, Sequence
from typing import Any

from linksim._base.errors import InputError
from linksim._base.version import is_older
from linksim._io.results.layout import VARIABLES
from linksim._io.results.workspace import Identity
from linksim._job.job import Job
from linksim._scenario.keys import get_value
from linksim._scenario.scenario import EARLIER_DEFAULTS, Scenario, from_tree, unstated_keys

SAVED = "saved variables"
_VERSION = "linksim_version"


def identity(jobs: Sequence[Job], command: str) -> Identity:
    """What the workspace of these jobs keeps, to tell whether its saved blocks can be used again."""
    described = [job.provenance() | {SAVED: sorted(job.variables)} for job in jobs]
    asked = {"command": command} | (
        described[0] if len(jobs) == 1 else {f"point {i}": d for i, d in enumerate(described)}
    )

    def differing(stored: Mapping[str, Any]) -> list[str]:
        first = stored.get("point 0", stored)
        excused = earlier_defaults(first, jobs[0].scenario) if jobs and "scenario" in first else {}
        return [name for name in differences(stored, asked) if name not in excused]

    return Identity(asked, differing, lambda stored: _makers(stored) == _makers(asked))


def earlier_defaults(stored: Mapping[str, Any], scenario: Scenario) -> dict[str, Any]:
    """The keys that ``scenario`` leaves to a default, where the ``stored`` job has the one of its own older release."""
    tree, found = _with_defaults(stored["scenario"]), {}
    for key in unstated_keys(scenario):
        value, changed_in = EARLIER_DEFAULTS[key]
        if is_older(stored[_VERSION], changed_in) and get_value(tree, key) == value:
            found[key] = value
    return found


def differences(stored: Mapping[str, Any], asked: Mapping[str, Any]) -> list[str]:
    """The names of what differs between two descriptions of a job."""
    return list(dict.fromkeys(_differences(stored, asked)))


def added_later(names: Collection[str], version: str) -> set[str]:
    """Those of the variables that no choice of ``--save`` would have given in that release, if it lacks them."""
    known = (name for name in names if name in VARIABLES)
    return {name for name in known if VARIABLES[name].group == "always" or is_older(version, VARIABLES[name].since)}


def _differences(stored: Mapping[str, Any], asked: Mapping[str, Any]) -> Iterator[str]:
    for name in {**stored, **asked}:
        old, new = stored.get(name), asked.get(name)
        if old == new or name == _VERSION:
            continue
        if old is None or new is None:
            yield name
        elif name == "scenario":
            keys = _differing_keys(_with_defaults(old), tomllib.loads(new))
            yield from (key for key in keys if key != "description" or stored[_VERSION] == asked[_VERSION])
        elif name == "input_sha256":
            yield from (f"the contents of {key}" for key in _differing_keys(json.loads(old), json.loads(new)))
        elif name == SAVED:
            if set(old) ^ set(new) != added_later(set(new) - set(old), stored[_VERSION]):
                yield "--save"
        else:
            yield from _differences(old, new) if isinstance(new, dict) else [name]


def _with_defaults(scenario: str) -> dict[str, Any]:
    tree = tomllib.loads(scenario)
    try:
        return tomllib.loads(from_tree(tree).to_toml())
    except InputError:  # it has keys of a later release
        return tree


def _differing_keys(old: Any, new: Any, key: str = "") -> Iterator[str]:
    if isinstance(old, dict) and isinstance(new, dict):
        for name in old | new:
            yield from _differing_keys(old.get(name), new.get(name), f"{key}.{name}".lstrip("."))
    elif old != new:
        yield key


def _makers(described: Mapping[str, Any]) -> tuple[Any, Any]:
    """Blocks of another release may lack variables or corrections, and must not be mixed with new ones."""
    job = described.get("point 0", described)
    return job.get(_VERSION), job.get(SAVED)
