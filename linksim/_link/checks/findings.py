"""What a check finds, and how the user is told."""

from collections.abc import Iterable, Sequence
from enum import IntEnum
from typing import NamedTuple

import numpy as np

from linksim._base.arrays import Array
from linksim._base.errors import InputError, warn


class Severity(IntEnum):
    DOUBTFUL = 0
    IMPOSSIBLE = 1


class Finding(NamedTuple):
    topic: str
    severity: Severity
    excess: float  # orders the findings on one topic
    message: str
    row: int = 0  # of the batch's trials

    @property
    def badness(self) -> tuple[Severity, float]:
        return self.severity, self.excess


def largest_at(values: Array) -> tuple[int, ...]:
    return tuple(int(index) for index in np.unravel_index(values.argmax(), values.shape))


def worst_of_each(findings: Iterable[Finding]) -> dict[str, Finding]:
    worst: dict[str, Finding] = {}
    for finding in findings:
        if finding.topic not in worst or finding.badness > worst[finding.topic].badness:
            worst[finding.topic] = finding
    return worst


def refuse_impossible(findings: Iterable[Finding]) -> None:
    if impossible := [one.message for one in worst_of_each(findings).values() if one.severity is Severity.IMPOSSIBLE]:
        raise InputError("\n".join(impossible))


def announce(findings: Sequence[Finding]) -> None:
    """Refuse what is impossible, and warn of the rest."""
    refuse_impossible(findings)
    for finding in worst_of_each(findings).values():
        warn(finding.message)
