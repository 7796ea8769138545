"""Whether a fitted echo sits on its highest lobe. Nulls can give it rivals that the search cannot tell from it."""

from functools import lru_cache

import numpy as np

from linksim._base.arrays import ComplexArray, FloatArray
from linksim._channel.antennas import beam_steering
from linksim._sensing.model.array_model import BEAM, DELAY, over_delay
from linksim._sensing.model.inverses import loaded_inverse
from linksim._sensing.model.spatial import Covariance
from linksim._sensing.receivers.array.beams import fan_of_beams, fine_beams
from linksim._sensing.receivers.array.linearised import Details

_LOBE_CELLS = 0.4  # a higher point that is nearer than this is on the same lobe
_NOISE_POWERS = 4.0  # by which another direction must be better
_NEARBY = np.linspace(-0.06, 0.06, 31)  # the shifts in delay that a rival direction may come with
_FINEST_TURN = 0.01  # radians between the directions that are compared


def jump_to_higher_lobe(place: FloatArray, details: Details, covariance: Covariance, max_delay: float) -> FloatArray:
    """How far the last echo should jump from ``place[view, 3]``: in delay, or else in direction, or not at all."""
    (views, antennas, _), jump = details.newest.shape, np.zeros_like(place)
    whitened = covariance.solve(details.newest[:, :, None])[:, :, 0]
    toward = beam_steering(place[:, BEAM], antennas)
    by_tone = toward.conj()[:, None] @ whitened
    delays, profile = over_delay(by_tone, place[:, DELAY, None], max_delay, 8)
    heights, own = np.abs(profile[:, 0]), np.abs(by_tone[:, 0].sum(-1))
    shift = delays[np.arange(views), heights.argmax(-1)] - place[:, DELAY]
    jump[:, DELAY] = shift * ((heights.max(-1) > own) & (np.abs(shift) > _LOBE_CELLS))

    # No direction explains more than free gains at the antennas do, so few views need a scan.
    noise, tones = covariance.summed_inverse(details.newest_energy), whitened.shape[-1]
    correlation = whitened @ _nearby_ramps(tones)
    explained = own**2 / np.maximum(np.vecdot(toward, (noise @ toward[..., None])[..., 0]).real, 1e-300)
    most = (correlation.conj() * (loaded_inverse(noise) @ correlation)).real.sum(1).max(-1)
    for view in np.flatnonzero((most > explained + _NOISE_POWERS + 2 * antennas) & (jump[:, DELAY] == 0)):
        sines, weights = fine_beams(fan_of_beams(noise[view, None]).sine[0], noise[view], _FINEST_TURN)
        powers = np.abs(weights @ correlation[view]) ** 2
        beam, near = np.unravel_index(powers.argmax(), powers.shape)
        turn = (sines[beam] * antennas / 2 - place[view, BEAM] + antennas / 2) % antennas - antennas / 2
        if powers.max() > explained[view] + _NOISE_POWERS and abs(turn) > _NEARBY[-1]:
            jump[view, DELAY], jump[view, BEAM] = _NEARBY[near], turn
    return jump


@lru_cache(maxsize=4)
def _nearby_ramps(tones: int) -> ComplexArray:
    return np.exp(2j * np.pi * np.outer(np.arange(tones) / tones, _NEARBY))
