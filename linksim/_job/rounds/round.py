"""One round of users' own values, from their layers to the result."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from linksim._aircomp.schemes.digital import digital_air_time_s
from linksim._aircomp.values.functions import Majority
from linksim._aircomp.values.layers import Layer, Route, dotted, warn_of_loading
from linksim._aircomp.values.message import Arrival, Decoded, Encoded, decode, encode, relative_sizes, without_error
from linksim._base.arrays import FloatArray
from linksim._base.errors import InputError, warn
from linksim._job.rounds.transport import Sensed, Sent, Transport, nothing_sent

_SIDE_BITS = 32  # of a real number


class Round(NamedTuple):
    decoded: list[Decoded]  # for each layer
    sent: Sent
    sensed: Sensed | None
    digital_air_time_s: float
    side_information: dict[str, Any]


def run_round(layers: Sequence[Layer], weights: FloatArray, transport: Transport, first: int, sensing: bool) -> Round:
    """``first`` is the trial of its first frame."""
    parts: list[Encoded] = []
    for layer in layers:
        is_tied = layer.route is Route.TIED
        parts.append(parts[layer.source] if is_tied else encode(layer, transport.function, weights, transport.coding))
    if not sum(part.size for part in parts):
        raise InputError("values is empty, so there is nothing to send.")
    in_air = {i: part for i, part in enumerate(parts) if layers[i].route is Route.AIR and part.size}
    relative, arrived, scales, sensed = weights / weights.max(), {}, np.zeros(len(parts)), None
    if in_air:
        aims = transport.aims(relative, relative_sizes([*in_air.values()], transport.coding))
        arrival, headroom, sent, sensed = transport.deliver([*in_air.values()], aims, first, sensing)
        start, gain = 0, aims.sum() / relative.sum()
        for i, part in in_air.items():
            own = Arrival._make(None if one is None else one[start : start + part.size] for one in arrival)
            start, arrived[i], scales[i] = start + part.size, decode(part, own, gain), part.scale * gain * headroom
    else:
        sent = nothing_sent(transport.job, first, weights)
    decoded = [arrived.get(layer.source) or without_error(part) for layer, part in zip(layers, parts, strict=True)]

    for layer, one in zip(layers, decoded, strict=True):
        if not np.isfinite(one.value).all():
            warn(f"function: noise took the sum of values{layer.part.name} to where the result is NaN or infinite.")
    votes = isinstance(parts[0].function, Majority)
    warn_of_loading(layers, [one.value for one in decoded], [one.exact for one in decoded], votes)
    bits = sum((one.bits for one in arrived.values()), np.zeros(len(weights)))
    side = _side_information(layers, parts, scales, weights > 0, transport, sent)
    return Round(decoded, sent, sensed, digital_air_time_s(np.asarray(bits), sent.rate_bps), side)


def _side_information(
    layers: Sequence[Layer], parts: Sequence[Encoded], scales: FloatArray, sends: Any, transport: Transport, sent: Sent
) -> dict[str, Any]:
    """Each device reports a size and any mean for each array, its fullest frame, and its digital layers. It is told
    the scales."""
    sizes = {route: sum(p.size for p, one in zip(parts, layers, strict=True) if one.route is route) for route in Route}
    own = [part for part, layer in zip(parts, layers, strict=True) if layer.route is not Route.TIED]
    reported = sum(1 + transport.coding.centres * (1 + np.iscomplexobj(part.means)) for part in own) + 1
    if sizes[Route.AIR] <= 2 * reported:
        warn(
            f"Each device has {sizes[Route.AIR]} real numbers to send, and reports {reported} apart and without error, "
            "so the result says little about the link. Send more values in each array."
        )
    reported += sizes[Route.DIGITAL]
    return {
        "means": np.array([part.means for part in parts]),
        "scales": scales[[layer.source for layer in layers]],
        "digital": [dotted(layer.part) for layer in layers if layers[layer.source].route is Route.DIGITAL],
        "numbers": int(sends.sum()) * reported + len(own),
        "air_time_s": digital_air_time_s(sends * float(reported * _SIDE_BITS), sent.rate_bps),
    }
