"""What a radar receiver is asked to look for."""

import math
from dataclasses import dataclass

from linksim._base.errors import InputError
from linksim._sensing.model.windows import Window, require_window


@dataclass(frozen=True)
class ReceiverSettings:
    """What ``find_targets`` looks for.

    Args:
        false_alarm_rate: The expected false alarms per frame over the whole search, which the constant false alarm rate
            (CFAR) test keeps. None reports the strongest target, with no test.
        window: The taper of the map that is searched: ``"none"``, ``"hann"``, ``"hamming"`` or ``"blackman"``. The fit
            that follows has none.
        clutter_removal: Whether to ignore all returns without a Doppler shift: moving target indication (MTI).
        max_range_m: Where the search ends. By default it is the range that the cyclic prefix covers.
        max_targets: The most detections in one frame.
        weighted: Whether to weight the subcarriers by their SINR. If not, the receiver is the paper's matched filter:
            its map is searched, and each estimate is its peak once the other returns have been subtracted.

    Source:
        The manual's page on radar scenes. The paper has one target, and no detection.

    Example:
        >>> from linksim.blocks import ReceiverSettings
        >>> ReceiverSettings(false_alarm_rate=0.01, clutter_removal=True).max_targets
        8
    """

    false_alarm_rate: float | None = None
    window: Window = "none"
    clutter_removal: bool = False
    max_range_m: float | None = None
    max_targets: int = 8
    weighted: bool = True

    def __post_init__(self) -> None:
        if self.false_alarm_rate is not None and not 0 < self.false_alarm_rate < math.inf:
            raise InputError(f"false_alarm_rate must be a finite number above 0, not {self.false_alarm_rate}.")
        require_window(self.window)
        if self.max_range_m is not None and not self.max_range_m > 0:
            raise InputError(f"max_range_m must be above 0, not {self.max_range_m}.")
        if self.max_targets < 1:
            raise InputError(f"max_targets must be at least 1, not {self.max_targets}.")
