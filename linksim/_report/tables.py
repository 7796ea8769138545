"""Tables of text, for the terminal, the report and notebooks alike, and how numbers are written in them."""

from typing import Any, NamedTuple

from linksim._experiment.verdict.summary import Summary


class Table(NamedTuple):
    title: str
    rows: list[dict[str, str]]
    note: str = ""


def number(value: float | None, digits: int = 3) -> str:
    if value is None:
        return "–"
    return f"{value:.0f}" if 10**digits <= abs(value) < 1e6 else f"{value:#.{digits}g}".rstrip(".") if value else "0"


def spread(result: dict[str, Any], digits: int = 3) -> str:
    """A value and its interval."""
    if result["low"] is None:
        return number(result["value"], digits)
    return f"{number(result['value'], digits)} [{number(result['low'], digits)}, {number(result['high'], digits)}]"


def percent(share: float | None) -> str:
    return "–" if share is None else f"{share:.2%}"


def readable_size(size: float) -> str:
    unit, scale = next(
        pair
        for pair in (("TB", 1e12), ("GB", 1e9), ("MB", 1e6), ("kB", 1e3), ("bytes", 1))
        if size >= pair[1] or pair[1] == 1
    )
    return f"{size / scale:.4g} {unit}"


def fixed(value: float | None) -> str:
    return "–" if value is None else f"{value:z.1f}"


def who(view: Summary, views: list[Summary]) -> dict[str, str]:
    several = views[-1]["target"] > 0
    return {"Device": str(view["device"])} | ({"Target": str(view["target"])} if several else {})
