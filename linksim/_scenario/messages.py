"""pydantic's errors as sentences that name the key and the mend."""

from collections.abc import Mapping
from typing import Any

from pydantic import BaseModel, ValidationError

from linksim._base.errors import did_you_mean
from linksim._scenario.keys import leaf_types, schema_keys, section_of

_MOST_SHOWN = 6
_WORDING = {
    "tuple_type": "must be a list",
    "model_type": "must be a table",
    "dict_type": "must be a table",
    "int_from_float": "must be a whole number",
    "string_type": "must be text in quotes",
    "bool_parsing": "must be true or false",
    "missing": "is missing",
    "string_pattern_mismatch": "must not be blank",
    "greater_than": "must be above {gt:g}",
    "greater_than_equal": "must be at least {ge:g}",
    "less_than": "must be below {lt:g}",
    "less_than_equal": "must be at most {le:g}",
    "too_short": "must not be empty",
    "too_long": "must have at most {max_length} entries",
    "value_error": "{error}",
}


def unknown_key(key: str, model: type[BaseModel]) -> str:
    keys = list(schema_keys(model))
    section, _, name = key.rpartition(".")
    section = section.split(".")[0]
    elsewhere = [known for known in keys if known.split(".")[-1] == name and known.split(".")[0] != section]
    if elsewhere:
        return f"{key}: unknown key. Did you mean {' or '.join(elsewhere)}?"
    siblings = [known.split(".")[1] for known in keys if known.startswith(f"{section}.")]
    if siblings:
        return f"{key}: unknown key. {did_you_mean(name, siblings).replace('mean ', f'mean {section}.')}"
    return f"{key}: unknown key. {did_you_mean(key, keys if section else [*model.model_fields, *keys])}"


def describe(error: ValidationError, model: type[BaseModel]) -> str:
    """One line for each key at fault."""
    lines: dict[str, str] = {}
    for item in error.errors():
        key = _key(item["loc"])
        if item["type"] == "too_short" and item["input"]:  # only because an entry was refused
            continue
        # A key that takes one value or a list fails both ways: keep the complaint about the form that was given.
        branch = next((part for part in item["loc"] if isinstance(part, str) and "[" in part), None)
        if branch is None or branch.startswith("tuple") == isinstance(_given(item), list):
            lines.setdefault(key, _sentence(key, item, model))
    shown = list(lines.values()) or [str(error)]
    return "\n".join(shown[:_MOST_SHOWN] + [f"... and {len(shown) - _MOST_SHOWN} more."] * (len(shown) > _MOST_SHOWN))


def _given(item: Mapping[str, Any]) -> Any:
    return [] if isinstance(item["loc"][-1], int) else item["input"]


def _key(location: tuple[int | str, ...]) -> str:
    return ".".join(str(part) for part in location if "[" not in str(part) and not str(part).startswith("constrained"))


def _sentence(key: str, item: Mapping[str, Any], model: type[BaseModel]) -> str:
    if item["type"] == "extra_forbidden":
        return unknown_key(key, model)
    given = repr(item["input"])
    given = given if len(given) <= 60 else given[:57] + "..."
    if item["type"] == "literal_error":
        parts = [part for part in key.split(".") if not part.isdigit()]
        field = schema_keys(model)[".".join(parts if len(parts) == 1 else [parts[0], parts[-1]])]
        choices = [str(choice) for choice in leaf_types(field.annotation) if isinstance(choice, str | int)]
        return f"{key}: {given} is not a choice. {did_you_mean(str(item['input']), choices)}"
    field_of_tables = model.model_fields.get(key)
    if item["type"] == "tuple_type" and field_of_tables and section_of(field_of_tables):
        return f"{key}: must be a list of tables. Write [[{key}]] with double brackets."
    wording = _WORDING[item["type"]].format(**item.get("ctx", {})) if item["type"] in _WORDING else item["msg"].lower()
    return f"{key}: {wording}." if isinstance(item["input"], dict) else f"{key}: {wording} (got {given})."
