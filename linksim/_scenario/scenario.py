"""The whole description of an experiment."""

import hashlib
from collections.abc import Iterable, Mapping
from functools import lru_cache
from itertools import product
from os import PathLike
from pathlib import Path
from typing import Annotated, Any, Literal

import numpy as np
import tomli_w
from pydantic import Field, ValidationError

from linksim._base.arrays import FloatArray
from linksim._base.errors import InputError, usable_name
from linksim._base.units import thermal_noise_dbm
from linksim._channel.models.scatterers import Fluctuation
from linksim._channel.models.target_kinds import target_kind
from linksim._scenario.draws import Draw
from linksim._scenario.fields import FilePath, Integer, Section
from linksim._scenario.keys import leaf_types, plain, require_sane, schema_key, schema_keys, set_value, split_key
from linksim._scenario.messages import describe, unknown_key
from linksim._scenario.scene_sections import SET_BY_KIND, Clutter, Target, Track
from linksim._scenario.sections import Design, Devices, Impairments, Ofdm, Radar, Readings, Uplink
from linksim._waveform.numerology import Numerology

_DEFAULT_DEVICES = 5
DEFAULT_FALSE_ALARM_RATE = 0.01
NOISY_SECTIONS = ("uplink", "radar")
_ALTERNATIVES = [
    ("devices.count", "devices.positions_m"),
    *((f"{section}.noise_dbm", f"{section}.noise_figure_db") for section in NOISY_SECTIONS),
]
_REPLACES = dict(_ALTERNATIVES) | {second: first for first, second in _ALTERNATIVES}
_SAME_NOISE_DB = 0.05
EARLIER_DEFAULTS = {"design.bound": ("exact", "1.1.0")}  # each with the release that changed it


class Scenario(Section):
    """An immutable experiment. Get one from ``load_scenario``, and vary it with ``replace``.

    Its attributes are the tables and keys of the manual's scenario reference.

    Example:
        >>> import linksim
        >>> linksim.load_scenario("paper").replace({"uplink.taps": 4}).uplink.taps
        4
    """

    description: str = ""
    """A line about the scenario, shown in reports."""
    seed: Integer = Field(default=1, ge=0, lt=2**63)
    """With the trial's index, it fixes every random number."""
    split: Annotated[str, Field(pattern=r"\S", max_length=100)] | None = None
    """A name, such as "test". The trials of one split share no random number with another's, or with those of none."""
    trials: Integer = Field(default=1000, ge=1, le=10**9)
    """A trial is one frame, with its own channels, design, data and noise; with [track], it is an episode."""
    precision: Literal["single", "double"] = "single"
    """Precision of the waveform. Designs and bounds are always double."""
    functions: tuple[str, ...] = ()
    """The names of your own functions, which their keys may then choose. Passing a function adds its name."""
    ofdm: Ofdm = Field(default_factory=Ofdm)
    devices: Devices = Field(default_factory=Devices)
    readings: Readings = Field(default_factory=Readings)
    uplink: Uplink = Field(default_factory=Uplink)
    radar: Radar = Field(default_factory=Radar)
    targets: tuple[Target, ...] = Field(default_factory=lambda: (Target(),), max_length=64)
    clutter: tuple[Clutter, ...] = Field(default=(), max_length=1024)
    track: Track | None = None
    design: Design = Field(default_factory=Design)
    impairments: Impairments = Field(default_factory=Impairments)
    draws: dict[str, Draw] = Field(default_factory=dict)

    def replace(self, changes: Mapping[str, Any]) -> "Scenario":
        """A copy with these dotted keys set, such as ``{"uplink.noise_dbm": -30}``. None gives a key its default."""
        return from_tree(with_changes(stated_tree(self), changes))

    def to_toml(self) -> str:
        """Every key with its value: enough to run the scenario again."""
        tree = self._tree()
        return tomli_w.dumps({key: value for key, value in tree.items() if value not in ({}, []) or key == "targets"})

    def _tree(self) -> dict[str, Any]:
        """The tables, less each noise power that follows from a noise figure, and what a target's kind sets."""
        tree = plain(self.model_dump(exclude_none=True))
        for section in NOISY_SECTIONS:
            if "noise_figure_db" in tree[section]:
                del tree[section]["noise_dbm"]
        for target, name in product(tree["targets"], SET_BY_KIND):
            if "kind" in target:
                del target[name]
        return tree

    @property
    def numerology(self) -> Numerology:
        """The frame, as the blocks take it."""
        return _numerology(self.ofdm)

    @property
    def device_count(self) -> int:
        """K."""
        devices = self.devices
        return len(devices.positions_m or ()) or devices.count or len(self.uplink.links or ()) or _DEFAULT_DEVICES


@lru_cache(maxsize=16)
def _numerology(ofdm: Ofdm) -> Numerology:
    """The same object each time, with all that it has worked out."""
    return Numerology(**dict(ofdm))


def unstated_keys(scenario: Scenario) -> list[str]:
    """Those of ``EARLIER_DEFAULTS`` that the user has left to the default."""
    keys = (key.split(".") for key in EARLIER_DEFAULTS)
    return [f"{table}.{name}" for table, name in keys if name not in getattr(scenario, table).model_fields_set]


def stated_tree(scenario: Scenario) -> dict[str, Any]:
    """The scenario's tables, from which a copy can still tell its ``unstated_keys``."""
    tree = scenario._tree()
    for table, name in (key.split(".") for key in unstated_keys(scenario)):
        del tree[table][name]
    return tree


def with_changes(tree: dict[str, Any], changes: Mapping[str, Any]) -> dict[str, Any]:
    """Apply dotted keys to a scenario's tables. File names in them are relative to the working folder."""
    known = schema_keys(Scenario)
    for key, given in changes.items():
        parts, field, value = split_key(key), known.get(schema_key(key)), plain(require_sane(given, key))
        if parts[0] == "draws" and len(parts) > 1:
            inner = parts[-1] in Draw.model_fields
            parts = ["draws", ".".join(parts[1 : len(parts) - inner]).strip("\"'"), *parts[len(parts) - inner :]]
        elif parts[1:2] == ["parameters"] and ".".join(parts[:2]) in known:
            pass  # the function's signature says which there are
        elif field is None and schema_key(key) not in Scenario.model_fields:
            raise InputError(unknown_key(key, Scenario))
        elif field is not None:
            kinds = set(leaf_types(field.annotation))
            if isinstance(value, str) and value == "none" and type(None) in kinds:
                value = None
            elif FilePath in field.metadata and isinstance(value, str | PathLike):
                value = str(Path(usable_name(value, key)).expanduser().absolute())
            elif kinds <= {str, type(None)} and isinstance(value, int | float):
                value = str(value)
        if key == "track" and value == "none":
            value = None
        if parts[0] == "targets":
            tree.setdefault("targets", [plain(Target().model_dump())])
        if isinstance(tree.get("draws"), dict):
            tree["draws"].pop(".".join(parts), None)
        if key in _REPLACES and value is not None and (other := _REPLACES[key]) not in changes:
            if isinstance(tree.get(parts[0]), dict):
                tree[parts[0]].pop(split_key(other)[1], None)
            if parts[0] in NOISY_SECTIONS and isinstance(tree.get("draws"), dict):
                tree["draws"].pop(other, None)
        if schema_key(key) == "targets.kind" and value is not None:
            _unset_cross_section(tree, parts[:-1], changes)
        set_value(tree, parts, value, key)
    return _without_none(tree)


def _unset_cross_section(tree: dict[str, Any], target: list[str], changes: Mapping[str, Any]) -> None:
    """A kind that is set as a change takes the place of the scenario's own cross-section."""
    changed = [split_key(key) for key in changes]
    for name in SET_BY_KIND:
        if [*target, name] not in changed and ["targets", name] not in changed and tree["targets"]:
            set_value(tree, [*target, name], None, ".".join([*target, "kind"]))


def merged_changes(first: Mapping[str, Any], then: Mapping[str, Any]) -> dict[str, Any]:
    """Both sets of changes, less those of the first that the second replaces."""
    replaced = {*then, *(_REPLACES[key] for key in then if key in _REPLACES)}
    return {key: value for key, value in first.items() if key not in replaced} | dict(then)


def _without_none(tree: Any) -> Any:
    if isinstance(tree, dict):
        return {key: _without_none(value) for key, value in tree.items() if value is not None}
    return [_without_none(item) for item in tree] if isinstance(tree, list) else tree


def from_tree(tree: dict[str, Any]) -> Scenario:
    """Validate each key by itself. ``check_scenario`` checks that they fit together."""
    try:
        names = tree.get("functions")
        return _with_thermal_noise(Scenario.model_validate(tree, context=names if isinstance(names, list) else []))
    except ValidationError as error:
        raise InputError(describe(error, Scenario)) from None


def _with_thermal_noise(scenario: Scenario) -> Scenario:
    """With a noise figure, ``noise_dbm`` is the power that follows from it."""
    for name in NOISY_SECTIONS:
        section, keys = getattr(scenario, name), {f"{name}.noise_dbm", f"{name}.noise_figure_db"}
        conflict = keys <= scenario.draws.keys()
        if section.noise_figure_db is not None:
            noise_dbm = float(thermal_noise_dbm(scenario.ofdm.spacing_hz, section.noise_figure_db))
            conflict |= "noise_dbm" in section.model_fields_set and abs(section.noise_dbm - noise_dbm) > _SAME_NOISE_DB
            scenario = scenario.model_copy(update={name: section.model_copy(update={"noise_dbm": noise_dbm})})
        if conflict:
            raise InputError(f"{' and '.join(sorted(keys))} both set the noise. Keep one of them.")
    return scenario


def per_device(value: Any, scenario: Scenario) -> FloatArray:
    """A key's one value, or list of them, as ``[device]``."""
    return np.full(scenario.device_count, value, float)


def false_alarm_rate(scenario: Scenario) -> float | None:
    """The detector's rate, or None if each device just reports its strongest echo."""
    has_one_sure_target = len(scenario.targets) == 1 and not targets_come_and_go(scenario)
    return scenario.radar.false_alarm_rate or (None if has_one_sure_target else DEFAULT_FALSE_ALARM_RATE)


def targets_come_and_go(scenario: Scenario) -> bool:
    drawn = any(schema_key(key) == "targets.presence" for key in scenario.draws)
    return drawn or bool(tabled_targets(scenario)) or any(target.presence is not None for target in scenario.targets)


def tabled_targets(scenario: Scenario) -> list[int]:
    """Those that follow a trajectory."""
    return [index for index, target in enumerate(scenario.targets) if scenario.track and target.trajectory]


def frames_in_trial(scenario: Scenario) -> int:
    return scenario.track.frames if scenario.track else 1


def designs_from_tracks(scenario: Scenario) -> bool:
    return bool(scenario.track) and scenario.design.knowledge != "truth" and scenario.design.bound != "none"


def fluctuations_of(scenario: Scenario) -> tuple[Fluctuation, ...]:
    """Of each target, in a trial's own scenario."""
    return tuple(
        Fluctuation(one.swerling, target_kind(one.kind).fluctuation_db if one.kind else 0.0) for one in scenario.targets
    )


def kinds_of(scenario: Scenario, target: int) -> list[str]:
    """Those that a target has in any trial."""
    drawn, stated = scenario.draws.get(f"targets.{target}.kind"), scenario.targets[target].kind
    return drawn.words if drawn else [stated] if stated else []


def may_fluctuate(scenario: Scenario, target: int) -> bool:
    drawn = f"targets.{target}.swerling" in scenario.draws
    return bool(drawn or scenario.targets[target].swerling or kinds_of(scenario, target))


def allows_for_drift(scenario: Scenario) -> bool:
    """In a trial's own scenario."""
    chosen = scenario.design.allow_for_drift
    return scenario.uplink.beacon_symbols > 0 if chosen is None else chosen


def is_ever_on(scenario: Scenario, *keys: str, drawn: Iterable[str] = ()) -> bool:
    """Whether any of these numeric keys is drawn or set, where 0 is off unless it is in decibels and has no default.

    A trial's own scenario needs the keys that were ``drawn``.
    """

    def is_set(key: str) -> bool:
        table, name = key.split(".")
        value = getattr(section := getattr(scenario, table), name)
        is_level = name.endswith("_db") and type(section).model_fields[name].default is None
        return value is not None and (is_level or bool(np.any(value)))

    return any(schema_key(key) in keys for key in (*scenario.draws, *drawn)) or any(map(is_set, keys))


def entropy_of(scenario: Scenario) -> int:
    """What seeds the random streams: the seed, and above its 64 bits a hash of the split's name."""
    if scenario.split is None:
        return scenario.seed
    return scenario.seed + ((int.from_bytes(hashlib.sha256(scenario.split.encode()).digest()[:8]) | 1) << 64)
