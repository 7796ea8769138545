"""Noise powers that were meant for another link than the one that the scenario now describes."""

import math
from collections.abc import Collection, Iterator

from linksim._base.units import thermal_noise_dbm, to_db
from linksim._scenario.scenario import Scenario
from linksim._scenario.sections import Ofdm, Radar, Uplink

_NOTICEABLE_DB = 0.5
_PHYSICAL_GAIN_DB = -50  # gains below this stand for a path loss


def noise_warnings(scenario: Scenario, changed: Collection[str]) -> Iterator[str]:
    """``changed`` has the keys that the caller sets or sweeps. A noise among them is taken as meant."""
    varied, spacing_hz = {*changed, *scenario.draws}, scenario.ofdm.spacing_hz
    fixed = [
        name
        for name, section in (("uplink", scenario.uplink), ("radar", scenario.radar))
        if section.noise_figure_db is None
        and section.noise_dbm > -math.inf
        and not varied & {f"{name}.noise_dbm", f"{name}.noise_figure_db"}
    ]
    thermal = f"Thermal noise in {spacing_hz / 1e3:g} kHz is {thermal_noise_dbm(spacing_hz, 0):.1f} dBm"
    if not _has_path_loss(scenario):
        fixed = [name for name in fixed if name != "uplink"]
    elif "uplink" in fixed and scenario.uplink.noise_dbm == Uplink().noise_dbm:
        fixed.remove("uplink")
        yield (
            f"The uplink has a path loss, and uplink.noise_dbm is still {scenario.uplink.noise_dbm:g}, a default meant "
            f"for gains near 0 dB. {thermal}: set uplink.noise_figure_db."
        )
    if "ofdm.spacing_hz" in varied:
        if fixed:
            yield (
                f"ofdm.spacing_hz is changed, and {' and '.join(f'{name}.noise_dbm' for name in fixed)} stayed the "
                "same, although a real receiver's noise grows 3 dB each time that the spacing doubles. Set "
                f"{' and '.join(f'{name}.noise_figure_db' for name in fixed)}."
            )
    elif "radar" in fixed and scenario.radar.noise_dbm == Radar().noise_dbm:
        shift_db = float(to_db(spacing_hz / Ofdm().spacing_hz))
        if abs(shift_db) > _NOTICEABLE_DB:
            yield (
                f"radar.noise_dbm is still {scenario.radar.noise_dbm:g}, a default meant for a spacing of "
                f"{Ofdm().spacing_hz / 1e3:g} kHz. At {spacing_hz / 1e3:g} kHz the same receiver has "
                f"{abs(shift_db):.1f} dB {'more' if shift_db > 0 else 'less'} noise: set radar.noise_figure_db."
            )


def _has_path_loss(scenario: Scenario) -> bool:
    uplink = scenario.uplink
    loses = uplink.path_loss_exponent or "uplink.path_loss_exponent" in scenario.draws
    gains_db = uplink.gains_db if isinstance(uplink.gains_db, tuple) else (uplink.gains_db,)
    return bool(loses or -math.inf < max(gains_db) < _PHYSICAL_GAIN_DB)
