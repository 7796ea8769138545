"""The data that the devices send."""

from typing import Any

import numpy as np

from linksim._base.arrays import ComplexArray, IntArray
from linksim._base.streams import Streams
from linksim._waveform.numerology import Numerology
from linksim._waveform.qam import QAM_ORDERS, qam_constellation
from linksim._waveform.readings import ReadingCodec


def draw_data(
    kind: str, devices: int, ofdm: Numerology, dtype: np.dtype[Any], readings: ReadingCodec | None, streams: Streams
) -> tuple[ComplexArray, IntArray | None]:
    """``data[trial, device, symbol, subcarrier]``, zero on null subcarriers, and which readings it carries, if any."""
    stream, shape = streams("data"), (len(streams.trials), devices, ofdm.symbols, ofdm.subcarriers)
    if readings is not None:
        schedule = readings.schedule(streams.trials, ofdm, stream)
        return readings.encode(schedule, ofdm).astype(dtype), schedule
    if kind == "gaussian":
        data = stream.gaussian(shape, dtype)
    else:
        order = QAM_ORDERS[kind]
        random_bytes = stream.words((*shape[:-1], -(-ofdm.subcarriers // 8))).view(np.uint8)[..., : ofdm.subcarriers]
        data = qam_constellation(order).astype(dtype)[random_bytes & (order - 1)]
    if ofdm.null_subcarriers:
        data[..., ~ofdm.used] = 0
    return data, None
