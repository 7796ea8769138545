"""What a SigMF recording's captures say of samples that were lost between them."""

import itertools
import re
from datetime import datetime
from pathlib import Path
from typing import Any

import numpy as np

from linksim._base.arrays import BoolArray, ComplexArray
from linksim._base.errors import InputError, warn
from linksim._io.array_files import check_size

_FINEST_S = 2e-6  # Python's times end at the microsecond
_SURE_JUMP_S = 2e-3  # a jump forward by this much is named, however coarse the times look


def with_gaps(
    samples: ComplexArray, captures: list[dict[str, Any]], first: int, path: Path
) -> tuple[ComplexArray, BoolArray | None]:
    """Put each capture where core:global_index says that it was in the stream, with zeros for what was lost."""
    indexed = [capture for capture in captures if "core:global_index" in capture]
    captures = captures if captures and indexed and indexed[0] is not captures[0] else indexed
    starts = [int(capture.get("core:sample_start", 0)) for capture in captures]
    lost = np.diff([int(c.get("core:global_index", start)) - start for c, start in zip(captures, starts, strict=True)])
    if not lost.any():
        return samples, None
    at = np.array(starts[1:]) - first
    if lost.min() < 0 or not 0 <= at.min() <= at.max() <= samples.shape[-1]:
        raise InputError(f"{path}: core:global_index runs backwards or past the samples. Save one capture alone.")
    check_size(
        (*samples.shape[:-1], samples.shape[-1] + int(lost.sum())),
        f"{path}, with the samples that core:global_index shows as lost,",
    )
    warn(
        f"{path}: core:global_index shows {lost.sum():,} lost samples, the first at {at[lost > 0][0]:,}. "
        "The later ones keep their true times."
    )
    at = np.repeat(at, lost)
    return np.insert(samples, at, 0, -1), np.insert(np.ones(samples.shape[-1], bool), at, False)


def warn_of_time_jumps(captures: list[dict[str, Any]], rate_hz: float, path: Path) -> None:
    timed = [capture for capture in captures if "core:datetime" in capture]
    for before, after in itertools.pairwise(timed):
        passed = datetime.fromisoformat(after["core:datetime"]) - datetime.fromisoformat(before["core:datetime"])
        jump_s = passed.total_seconds() - (after["core:sample_start"] - before["core:sample_start"]) / rate_hz
        digits = max(len(re.sub(r"^[^.]*\.?(\d*).*", r"\1", one["core:datetime"])) for one in (before, after))
        by_rounding_s = max(0.999 * 10.0**-digits, _FINEST_S, 1 / rate_hz)
        if jump_s > min(by_rounding_s, max(_SURE_JUMP_S, 1 / rate_hz)) or -jump_s > by_rounding_s:
            warn(
                f"{path}: core:datetime jumps by {jump_s:.3g} s at sample {after['core:sample_start']:,}, and no "
                "core:global_index says how many samples were lost. A frame across that point is misread."
            )
            return
