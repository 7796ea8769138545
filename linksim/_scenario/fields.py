"""The kinds of value that a scenario holds."""

import math
from typing import Annotated, Any

import tomli_w
from pydantic import (
    AfterValidator,
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    ValidationInfo,
    ValidatorFunctionWrapHandler,
    WrapValidator,
)


class Section(BaseModel):
    """A table of the scenario: immutable, and strict about its keys."""

    model_config = ConfigDict(extra="forbid", frozen=True, use_attribute_docstrings=True, defer_build=True)


def _a_number(value: Any) -> Any:
    if isinstance(value, bool) or not isinstance(value, int | float):
        hint = ", or a list in [brackets]" if isinstance(value, str) and "," in value else ""
        raise ValueError(f"must be a number{hint}")
    if isinstance(value, float) and math.isnan(value):
        raise ValueError("must be a number, and NaN is not one")
    return value


def _a_level_or_off(value: float) -> float:
    if value != -math.inf and not -250 <= value <= 250:
        raise ValueError("must be from -250 to 250, or -inf to turn it off")
    return value


def _a_point(value: tuple[float, ...]) -> tuple[float, ...]:
    if len(value) not in (2, 3):
        raise ValueError("must have 2 or 3 coordinates")
    return value


Number = Annotated[float, BeforeValidator(_a_number)]
Integer = Annotated[int, BeforeValidator(_a_number)]
Finite = Annotated[Number, Field(ge=-1e15, le=1e15)]
Positive = Annotated[Number, Field(gt=0, le=1e15)]
NonNegative = Annotated[Number, Field(ge=0, le=1e15)]
Limit = Annotated[Number, Field(gt=0)]
PartsPerMillion = Annotated[Number, Field(ge=0, le=1000)]
Decibels = Annotated[Number, Field(ge=-200, le=200)]
LevelOrOff = Annotated[Number, AfterValidator(_a_level_or_off)]
Guard = Annotated[Number, Field(ge=0, le=60)]
NoiseFigure = Annotated[Number, Field(ge=0, le=100)]
Share = Annotated[Number, Field(gt=0, le=1)]
Percentage = Annotated[Number, Field(gt=1, le=100)]
Probability = Annotated[Number, Field(ge=0, le=1)]
Index = Annotated[Integer, Field(ge=0)]
Bits = Annotated[Integer, Field(ge=1, le=24)]
Spacing = Annotated[Number, Field(ge=0.01, le=100)]
Smoothness = Annotated[Number, Field(ge=0.1, le=1000)]
Vector = Annotated[tuple[Finite, ...], AfterValidator(_a_point)]


class PerDevice:
    """Marks a key that takes one value, or a list with one for each device."""


class FilePath:
    """Marks a key that names a file, relative to the scenario's own."""


def _or_own_name(value: Any, check: ValidatorFunctionWrapHandler, info: ValidationInfo) -> Any:
    return value if isinstance(value, str) and value in (info.context or ()) else check(value)


def _keywords(table: dict[str, Any]) -> dict[str, Any]:
    try:
        tomli_w.dumps(table)
    except TypeError:
        raise ValueError("takes numbers, text and lists of them, so that a file can store it") from None
    return table


OrOwnName = WrapValidator(_or_own_name)  # the validation's context lists the names of the user's functions
Keywords = Annotated[dict[str, Any], AfterValidator(_keywords)]
