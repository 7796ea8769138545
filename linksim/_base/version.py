"""The release number."""

import re

VERSION = "1.2.0"


def is_older(version: str, other: str) -> bool:
    first, second = ([int(number) for number in re.findall(r"\d+", text)] for text in (version, other))
    return first < second
