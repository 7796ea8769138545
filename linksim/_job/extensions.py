"""Users' own designers, estimators and channel models: their names, and which of them a scenario chooses."""

import inspect
import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import Any, NamedTuple, get_args

from linksim._base.errors import InputError, did_you_mean, warn
from linksim._job.fingerprint import fingerprint
from linksim._link.own_calls import name_of
from linksim._scenario import sections
from linksim._scenario.keys import parse_value
from linksim._scenario.scenario import Scenario

Function = Callable[..., Any]

UNNAMED = "custom"


class Role(NamedTuple):
    table: str
    switch: str  # the key of that table which chooses the function
    built_in: tuple[str, ...]
    arguments: int  # that linksim passes by position

    @property
    def key(self) -> str:
        return f"{self.table}.{self.switch}"

    def choices_in(self, scenario: Scenario) -> list[str]:
        """The values that the key has in the scenario's trials."""
        draw = scenario.draws.get(self.key)
        return list(draw.words if draw else [getattr(getattr(scenario, self.table), self.switch)])

    def parameters_in(self, scenario: Scenario) -> dict[str, Any]:
        return getattr(scenario, self.table).parameters or {}


ROLES = {
    "designer": Role("design", "method", get_args(sections.Method), 1),
    "estimator": Role("radar", "estimator", get_args(sections.Estimator), 4),
    "channel": Role("uplink", "model", get_args(sections.Model), 3),
}


@dataclass(frozen=True)
class Extensions:
    """The user's functions, by role and then by name. One without a name stands behind ``"custom"``."""

    functions: Mapping[str, Mapping[str, Function]] = field(default_factory=dict)

    @classmethod
    def of(cls, options: Mapping[str, Any]) -> "Extensions":
        """From the keyword arguments ``designer``, ``estimator`` and ``channel``."""
        given = {role: value for role in ROLES if (value := options.get(role)) is not None}
        functions = {role: dict(one) if isinstance(one, Mapping) else {UNNAMED: one} for role, one in given.items()}
        for role, named in functions.items():
            for name, function in named.items():
                _require_usable(role, name, function)
        return cls({role: named for role, named in functions.items() if named})

    def given(self) -> dict[str, Function]:
        """By labels such as "designer", or "designer mine"."""
        return {_label(role, name): one for role, named in self.functions.items() for name, one in named.items()}

    def offered(self) -> dict[str, list[str]]:
        """The names, by the key that takes them."""
        return {ROLES[role].key: list(named) for role, named in self.functions.items()}

    def digests(self) -> dict[str, str]:
        """Each function's own name, and its fingerprint."""
        return {label: f"{name_of(function)} {fingerprint(function)}" for label, function in self.given().items()}

    def chosen(self, role: str, scenario: Scenario) -> Function | None:
        """The function that a trial's scenario chooses, with those of its parameters that the function takes."""
        table, switch, *_ = ROLES[role]
        if (function := self.functions.get(role, {}).get(getattr(getattr(scenario, table), switch))) is None:
            return None
        keywords = {k: v for k, v in ROLES[role].parameters_in(scenario).items() if _takes(role, function, k)}
        return partial(function, **keywords) if keywords else function

    def require_given(self, scenario: Scenario) -> None:
        for role, described in ROLES.items():
            for name in described.choices_in(scenario):
                if (name == UNNAMED or name not in described.built_in) and name not in self.functions.get(role, {}):
                    flag, keyword = ("", "") if name == UNNAMED else (f"{name}=", f'{{"{name}": ...}}')
                    raise InputError(
                        f'{described.key} = "{name}" needs your function: pass --{role} {flag}FILE.py:FUNCTION, '
                        f"or {role}={keyword} in Python."
                    )

    def check_use(self, scenarios: Sequence[Scenario]) -> None:
        """Warn of a function that none of a job's scenarios chooses, and refuse a parameter that no function takes."""
        for role, described in ROLES.items():
            named = self.functions.get(role, {})
            chosen = {name for scenario in scenarios for name in described.choices_in(scenario)}
            for name in (name for name in named if name not in chosen):
                warn(
                    f"The {_label(role, name)} ({name_of(named[name])}) is passed and never used, since "
                    f'{described.key} is never "{name}". Leave it out, or compare them in a sweep with --over '
                    f"{described.key}={','.join(dict.fromkeys([*named, *sorted(chosen)]))}."
                )
            for keyword in {keyword for scenario in scenarios for keyword in described.parameters_in(scenario)}:
                if named and not any(_takes(role, function, keyword) for function in named.values()):
                    known = [name for function in named.values() for name in _keywords(role, function)]
                    raise InputError(
                        f"{described.table}.parameters.{keyword}: no {role} that you passed has such a keyword "
                        f"parameter. {did_you_mean(keyword, known) if known else ''}".strip()
                    )


def _label(role: str, name: str) -> str:
    return role if name == UNNAMED else f"{role} {name}"


def _require_usable(role: str, name: Any, function: Any) -> None:
    is_word = isinstance(name, str) and re.fullmatch(r"[^\W\d][\w.+-]{0,59}", name) and parse_value(name) == name
    if not is_word or name == "none":
        raise InputError(
            f"{name!r} cannot name a {role}. Start with a letter, go on with letters, digits and - _ . +, and avoid "
            "words that are values, such as none, true and inf."
        )
    if name != UNNAMED and name in ROLES[role].built_in:
        raise InputError(f'"{name}" is a built-in value of {ROLES[role].key}. Give your {role} another name.')
    if not callable(function):
        raise InputError(f"The {_label(role, name)} must be a function, not {type(function).__name__}.")


def _keywords(role: str, function: Function) -> dict[str, inspect.Parameter]:
    """Its parameters, less those that linksim fills."""
    try:
        parameters = list(inspect.signature(function).parameters.values())
    except (TypeError, ValueError):
        return {}
    return {
        one.name: one
        for place, one in enumerate(parameters)
        if one.kind >= one.KEYWORD_ONLY or (one.kind == one.POSITIONAL_OR_KEYWORD and place >= ROLES[role].arguments)
        if (role, one.name) != ("channel", "antennas")
    }


def _takes(role: str, function: Function, keyword: str) -> bool:
    keywords = _keywords(role, function)
    return keyword in keywords or any(one.kind == one.VAR_KEYWORD for one in keywords.values())
