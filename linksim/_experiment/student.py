"""Quantiles of Student's t. Importing scipy.special for them would add a seventh to a short run."""

import math
from functools import lru_cache
from statistics import NormalDist

_MANY = 500  # degrees of freedom from which the expansion is right to nine digits


@lru_cache(maxsize=1024)
def student_quantile(freedom: int, confidence: float) -> float:
    """The t for which P(|T| < t) is ``confidence``, below 1. NaN without a degree of freedom."""
    if freedom < 1:
        return math.nan
    if freedom >= _MANY:
        return _expansion(NormalDist().inv_cdf((1 + confidence) / 2), freedom)
    # With t = √ν·tan θ the density is in proportion to cos(θ)^(ν-1). It only falls, so Newton's steps never overshoot.
    angle, wanted = 0.0, confidence * _cosine_integral(freedom - 1, math.pi / 2)
    while (step := (wanted - _cosine_integral(freedom - 1, angle)) / math.cos(angle) ** (freedom - 1)) > 1e-13:
        angle += step
    return math.sqrt(freedom) * math.tan(angle)


def _cosine_integral(power: int, angle: float) -> float:
    """Of cos^power from 0 to the angle, by the reduction formula."""
    sine, cosine = math.sin(angle), math.cos(angle)
    integral = sine if power % 2 else angle
    for n in range(2 + power % 2, power + 1, 2):
        integral = (cosine ** (n - 1) * sine + (n - 1) * integral) / n
    return integral


def _expansion(z: float, freedom: int) -> float:
    """About the normal quantile z, in powers of 1/ν (Abramowitz and Stegun 26.7.5)."""
    terms = (
        z,
        (z**3 + z) / 4,
        (5 * z**5 + 16 * z**3 + 3 * z) / 96,
        (3 * z**7 + 19 * z**5 + 17 * z**3 - 15 * z) / 384,
        (79 * z**9 + 776 * z**7 + 1482 * z**5 - 1920 * z**3 - 945 * z) / 92160,
    )
    return sum(term / freedom**order for order, term in enumerate(terms))
