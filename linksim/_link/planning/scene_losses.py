"""Designs that meet their own formula, but not their limits, because of what the scene does to an echo."""

from dataclasses import replace

import numpy as np

from linksim._base.arrays import FloatArray
from linksim._design.problem import Transceivers
from linksim._link.channels.radar import RadarChannels, RadarKnowledge
from linksim._link.planning.design import Requirements
from linksim._link.scoring.bounds import SensingBounds
from linksim._link.scoring.radar_sinr import RadarSinr

NEGLIGIBLE_LOSS = 1.05


def with_scene_losses(
    design: Transceivers,
    bounds: SensingBounds,
    sinr: RadarSinr,
    channels: RadarChannels,
    knowledge: RadarKnowledge,
    asked: Requirements,
) -> Transceivers:
    """Mark a device infeasible where neighbouring targets or clutter removal lift its error past its limit.

    The designer holds each echo to the limits as if it were alone, and allows for clutter removal only under
    ``"receiver"``. What it leaves out is the joint bound over the lone one. This changes a label, and no design.
    """
    alone = channels.own_gain.shape[-1] == 1 and not asked.receiver.settings.clutter_removal
    if alone or not channels.own_gain.size or asked.settings.bound not in ("exact", "receiver"):
        return design
    unit_crlbs, feasible = np.moveaxis(sinr.unit_crlbs, -1, 0)[..., None], design.feasible
    allowed_for: tuple[FloatArray, FloatArray]
    if asked.settings.bound == "exact":
        held, allowed_for = list(unit_crlbs / knowledge.echo_gain), (np.ones(1), np.ones(1))
    else:
        held = [design.range_mse_m2, design.velocity_mse_m2s2]
        allowed_for = replace(asked.receiver, velocity_mps=knowledge.closing_mps).clutter_loss(asked.ofdm)
    lone = unit_crlbs / np.abs(channels.own_gain) ** 2
    for i, joint in enumerate((bounds.range_m2, bounds.velocity_m2s2)):
        with np.errstate(divide="ignore", invalid="ignore"):
            loss, aim = joint / (lone[i] * allowed_for[i]), asked.aims[i][..., None]
            feasible = feasible & ~((loss > NEGLIGIBLE_LOSS) & (held[i] * loss > aim)).any(-1)
    return replace(design, feasible=feasible)
