"""The schema for people: a commented scenario file, and the reference page."""

import json
import textwrap
import tomllib
from collections.abc import Iterator
from typing import Any

from pydantic import BaseModel
from pydantic.fields import FieldInfo

from linksim._scenario.fields import PerDevice
from linksim._scenario.keys import leaf_types, plain, section_of
from linksim._scenario.scenario import Scenario

_WIDTH = 100


def _tables() -> Iterator[tuple[str, type[BaseModel]]]:
    yield "", Scenario
    yield from ((name, section) for name, field in Scenario.model_fields.items() if (section := section_of(field)))


def _keys(model: type[BaseModel]) -> dict[str, FieldInfo]:
    return {name: field for name, field in model.model_fields.items() if not section_of(field)}


def _header(name: str, key: str = "KEY") -> str:
    return f'[draws."{key}"]' if name == "draws" else f"[[{name}]]" if name in ("targets", "clutter") else f"[{name}]"


def _toml(value: Any) -> str:
    return f"{value:g}" if isinstance(value, float) else json.dumps(plain(value))


def _meaning(field: FieldInfo) -> str:
    choices = [_toml(kind) for kind in leaf_types(field.annotation) if isinstance(kind, str | int)]
    extras = [f"Choices: {', '.join(choices)}."] * bool(choices) + ["One value, or one per device."] * (
        PerDevice in field.metadata
    )
    return " ".join([field.description or "", *extras])


def commented_copy(text: str) -> str:
    """A scenario file's text, followed by every key that it leaves at its default, as comments."""
    tree = tomllib.loads(text)
    lines = [
        text.rstrip(),
        "",
        f"# {'-' * (_WIDTH - 2)}",
        "# More keys, with their defaults. To use one, copy it under its table above.",
    ]
    for name, model in _tables():
        given = tree.get(name, {}) if name else tree
        unused = {k: f for k, f in _keys(model).items() if k not in (given[0] if isinstance(given, list) else given)}
        if unused:
            lines += ["#", f"# {_header(name) if name else 'Before the first table'}"]
        for key, field in unused.items():
            setting = key if field.default is None else f"{key} = {_toml(field.default)}"
            lines += [
                f"#   {setting}",
                textwrap.fill(_meaning(field), _WIDTH, initial_indent="#       ", subsequent_indent="#       "),
            ]
    return "\n".join(lines) + "\n"


def reference_tables() -> str:
    """Every key as Markdown."""
    lines = []
    for name, model in _tables():
        lines += [f"## `{_header(name)}`", "", model.__doc__ or "", ""] if name else ["## Top level", ""]
        lines += ["| Key | Default | Meaning |", "| --- | --- | --- |"]
        for key, field in _keys(model).items():
            default = "unset" if field.default is None else f"`{_toml(field.default)}`"
            lines.append(f"| `{key}` | {default} | {_meaning(field).replace('|', '&#124;')} |")
        lines.append("")
    return "\n".join(lines)
