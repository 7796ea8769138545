"""Which keys can be drawn, in what shape, and one trial's scenario with its drawn values."""

import re
from typing import Any

import numpy as np

from linksim._base.errors import InputError
from linksim._scenario.fields import PerDevice
from linksim._scenario.geometry import geometry_at
from linksim._scenario.keys import get_value, leaf_types, plain, schema_key, schema_keys, split_key
from linksim._scenario.messages import unknown_key
from linksim._scenario.scenario import Scenario
from linksim._scenario.scene_sections import SET_BY_KIND, Target
from linksim._scenario.trial_values import TrialValues

# These fix the shapes of the stored arrays, or which trial this is.
_FIXED = re.compile(
    r"seed|trials|ofdm\.(subcarriers|cyclic_prefix|symbols|null_subcarriers)|devices\.count"
    r"|radar\.(max_targets|max_range_m|antennas)|uplink\.(links|columns|receiver|antennas)"
    r"|track\.\w+|targets\.trajectory_id"
)
_DRAWN_WORDS = ("uplink.model", "devices.data", "targets.kind")


def label_name(key: str) -> str:
    """The variable that stores a drawn key."""
    return "drawn_" + "_".join(split_key(key))


def draw_shape(scenario: Scenario, key: str) -> tuple[tuple[int, ...], bool]:
    """The shape of a drawn key's value, and whether it is an integer."""
    field, draw = schema_keys(Scenario).get(schema_key(key)), scenario.draws[key]
    if split_key(key)[1:2] == ["parameters"]:
        raise InputError(f"draws: {key} belongs to your function, so it cannot be drawn. Use a sweep over it.")
    if field is None:
        raise InputError(f"draws: {unknown_key(key, Scenario)}")
    if split_key(key)[0] in ("targets", "clutter") and not split_key(key)[1].isdigit():
        raise InputError(f"draws: {key} needs an index, as in {key.replace('.', '.0.', 1)}.")
    if schema_key(key) in _DRAWN_WORDS:
        _check_words(scenario, key)
        return (), True
    kinds = set(leaf_types(field.annotation))
    integer = int in kinds or any(type(kind) is int for kind in kinds)
    if not (integer or float in kinds):
        raise InputError(
            f"draws: {key} is not numeric, so it cannot be drawn; of text, only {', '.join(_DRAWN_WORDS)} can. "
            "Use a sweep over it."
        )
    if draw.words:
        raise InputError(f"draws: {key} is numeric, so its values must be numbers.")
    if _FIXED.fullmatch(schema_key(key)):
        raise InputError(f"draws: {key} sets the shape of the results, so it cannot be drawn. Use a sweep over it.")
    if integer and draw.distribution not in ("uniform", "choice"):
        raise InputError(f'draws: {key} is an integer; use distribution = "uniform" or "choice".')
    if key in ("devices.positions_m", "devices.velocities_mps"):
        current = geometry_at(TrialValues(scenario)).devices.position_m.shape[1:]
    elif draw.per_device and PerDevice in field.metadata:
        current = (scenario.device_count,)
    else:
        current = np.shape(get_value(plain(scenario.model_dump()), key))
    given = [np.shape(end) for end in draw.extremes()]
    try:
        return np.broadcast_shapes(current, *given), integer
    except ValueError:
        raise InputError(
            f"draws: {key} has shape {current}, which its parameters of shape {given[0]} do not fit."
        ) from None


def _check_words(scenario: Scenario, key: str) -> None:
    words, stated = scenario.draws[key].words, get_value(plain(scenario.model_dump()), key)
    if not words:
        raise InputError(f'draws: {key} is text. Write distribution = "choice", and list its values in quotes.')
    if read := {"file", "paths"} & {stated, *words}:
        raise InputError(f'draws: {key} cannot be drawn together with "{min(read)}". Make a dataset of each.')
    if schema_key(key) == "targets.kind":
        target = scenario.targets[int(split_key(key)[1])]
        for name in (name for name in SET_BY_KIND if getattr(target, name) != getattr(Target(), name)):
            raise InputError(f"draws: {key} sets the cross-section, so {name} cannot be given too. Keep one of them.")


def with_values(scenario: Scenario, values: dict[str, Any]) -> Scenario:
    """The scenario with its draws replaced by these values."""
    words = {key: listed[value] for key, value in values.items() if (listed := scenario.draws[key].words)}
    return scenario.replace({"draws": None, **values, **words})
