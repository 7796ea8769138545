"""The reference frame in Sionna 2.2, for the speed comparison. Prints frames per CPU-second on one thread.

It does the work of reference_frame.toml, less linksim's exact delays, refinement and bounds: 25 echoes with 17 sinc
taps and Doppler, 20 direct links, the uplink, noise, and each device's peak on a periodogram padded twice.
`stock` applies the channels with Sionna's own block. `tuned` keeps Sionna's modem, noise and taps, and applies the
channels as batched matrix products, which is several times as fast. A second argument gives the access point so many
antennas, each with its own taps, noise and demodulator, which fixed weights then combine: no beam is designed.
"""

import statistics
import sys
import time

import torch
from sionna.phy import channel, ofdm, utils

DEVICES, TONES, PREFIX, SYMBOLS = 5, 64, 16, 50
LENGTH, RATE_HZ = SYMBOLS * (TONES + PREFIX), TONES * 156.25e3
UPLINK_TAPS, DIRECT_TAPS, EARLY, LATE = 8, 4, 6, 10
SPAN, ANTENNAS = EARLY + LATE + 1, int(sys.argv[2]) if len(sys.argv) > 2 else 1

MODULATOR, NOISE = ofdm.OFDMModulator(PREFIX), channel.AWGN()
AT_ACCESS_POINT, AT_DEVICES = (ofdm.OFDMDemodulator(TONES, lag, PREFIX) for lag in (0, -EARLY))
STOCK_UPLINK, STOCK_RADAR = (channel.ApplyTimeChannel(LENGTH, taps) for taps in (UPLINK_TAPS, SPAN))


class Scene:
    """A batch of random channels. Radar arrays are [frame, source, receiver, ...]."""

    def __init__(self, frames: int) -> None:
        pairs, others = (frames, DEVICES, DEVICES), 1 - torch.eye(DEVICES)
        self.uplink = utils.complex_normal([frames, ANTENNAS, DEVICES, UPLINK_TAPS]) * UPLINK_TAPS**-0.5
        self.beams = utils.complex_normal([frames, ANTENNAS, 1, TONES]) if ANTENNAS > 1 else None
        self.direct = utils.complex_normal([*pairs, DIRECT_TAPS]) * 0.1 * others[..., None]
        self.gain = torch.polar((1 - 0.9 * others).expand(pairs), torch.rand(pairs) * 2 * torch.pi)
        self.delay_s = torch.empty(*pairs, 1).uniform_(0.5, 4) / RATE_HZ
        angle = torch.empty(*pairs, 1).uniform_(-1200, 1200) * 2 * torch.pi / RATE_HZ * torch.arange(64)
        slow, fast = (torch.complex(a.cos(), a.sin()) for a in (64 * angle, angle))
        self.turning = (slow.unsqueeze(-1) * fast.unsqueeze(-2)).flatten(-2)

    def sinc_taps(self, gain_over_time: torch.Tensor) -> torch.Tensor:
        gains = gain_over_time.view(-1, DEVICES, 1, DEVICES, 1, 1, gain_over_time.shape[-1])
        return channel.cir_to_time_channel(RATE_HZ, gains, self.delay_s, -EARLY, LATE)


def stock(sent: torch.Tensor, scene: Scene) -> tuple[torch.Tensor, torch.Tensor]:
    taps = scene.sinc_taps(scene.gain[..., None] * scene.turning[..., : LENGTH + SPAN - 1])
    taps[..., EARLY : EARLY + DIRECT_TAPS] += scene.direct[:, :, None, :, None, None]
    antennas = sent.unsqueeze(2)
    uplink = STOCK_UPLINK(antennas, scene.uplink[:, None, :, :, None, None])
    return uplink[:, 0], STOCK_RADAR(antennas, taps)[:, :, 0]


def tuned(sent: torch.Tensor, scene: Scene) -> tuple[torch.Tensor, torch.Tensor]:
    padded = torch.nn.functional.pad(sent, (SPAN - 1, 0))
    by_tap = (scene.uplink.mT.flatten(1, 2) @ padded[..., SPAN - UPLINK_TAPS :]).unflatten(1, (ANTENNAS, -1))
    uplink = sum(by_tap[:, :, tap, UPLINK_TAPS - 1 - tap :][..., :LENGTH] for tap in range(UPLINK_TAPS))
    history = padded.unfold(-1, LENGTH, 1).contiguous()  # [frame, source, oldest lag first, sample]
    taps = scene.sinc_taps(scene.gain[..., None]).view(-1, DEVICES, DEVICES, SPAN)
    radar = ((taps.flip(-1) @ history) * scene.turning[..., :LENGTH]).sum(1)
    recent = history[:, :, SPAN - EARLY - DIRECT_TAPS : SPAN - EARLY].flatten(1, 2)
    return uplink, radar + scene.direct.flip(-1).transpose(1, 2).flatten(2) @ recent


def simulate(frames: int, propagate) -> tuple[torch.Tensor, ...]:
    data = utils.complex_normal([frames, DEVICES, SYMBOLS, TONES])
    uplink, radar = propagate(MODULATOR(data), scene := Scene(frames))
    cells = torch.fft.fft2(AT_DEVICES(NOISE(radar, 1e-3)) * data.conj(), (2 * SYMBOLS, 2 * TONES))
    power = torch.addcmul(cells.real.square(), cells.imag, cells.imag)
    doppler = power.amax(-1).argmax(-1)
    delay = power.take_along_dim(doppler[..., None, None], 2).argmax(-1)
    grids = AT_ACCESS_POINT(NOISE(uplink, 1e-3))
    return grids if scene.beams is None else (grids * scene.beams).sum(1), doppler, delay


if __name__ == "__main__":
    propagate, frames, batches = {"tuned": (tuned, 16, 60), "stock": (stock, 8, 20)}[sys.argv[1]]
    torch.set_num_threads(1)
    costs = []
    with torch.no_grad():
        for _ in range(batches):
            began = time.process_time()
            simulate(frames, propagate)
            costs.append(time.process_time() - began)
    print(frames / statistics.median(costs[3:]))
