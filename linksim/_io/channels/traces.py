"""A ray tracer's paths as its file has them, before the carrier phase and the Doppler shifts are settled."""

from pathlib import Path
from typing import NamedTuple

from linksim._base.arrays import Array
from linksim._base.errors import InputError, warn


class Trace(NamedTuple):
    """Arrays are ``[snapshot, link, path]``, with all snapshots of one antenna before those of the next."""

    gain: Array
    delay_s: Array
    doppler_hz: Array | None
    origin: str  # "nist", "own", or of Sionna's: "passband", "cir", or "either" where the layout does not tell
    steps: int  # how many snapshots in a row follow each other in time
    carrier_hz: float | None = None


class Ends(NamedTuple):
    """Which node is the access point, and on which side of the trace. The fields are ``uplink``'s keys."""

    receiver: int = 0
    downlink: bool | None = None
    wants_several: bool = False  # whether the scenario needs more than the first link
    antennas: int | None = None

    def chosen_antennas(self, stored: int, path: Path) -> int:
        """How many of the access point's antennas are read."""
        if (self.antennas or 1) > stored:
            raise InputError(f"uplink.antennas is {self.antennas}, and {path} has the paths of {stored}.")
        if self.antennas is None and stored > 1:
            advice = f"Set uplink.antennas to use up to {stored} at the access point."
            warn(f"{path} has several antennas per node, and the first of each is used. {advice}")
        return self.antennas or 1

    def is_reversed(self, receivers: list[int], transmitters: list[int], path: Path) -> bool:
        """Whether the access point is the trace's transmitter. By reciprocity, the paths are the same both ways."""
        if not receivers:
            raise InputError(f"{path} holds no links. Save it again with its records.")
        reverse = bool(self.downlink)
        if self.downlink is None and len(transmitters) == 1 < len(receivers):
            reverse = self.wants_several
            warn(
                f"{path} has one transmitter and {len(receivers)} receivers, so it "
                + (
                    "is read as a downlink, and each receiver is a device. uplink.downlink = true confirms that."
                    if reverse
                    else f"may be a downlink. Only receiver {self.receiver} is used; uplink.downlink says which it is."
                )
            )
        nodes, role = (transmitters, "transmitter") if reverse else (receivers, "receiver")
        if self.receiver not in nodes:
            choices = ", ".join(map(str, nodes[:20])) + (", ..." if len(nodes) > 20 else "")
            raise InputError(f"{path} has no {role} {self.receiver}. Set uplink.receiver to one of: {choices}.")
        return reverse


def warn_of_antennas(path: Path) -> None:
    warn(f"{path} has several antennas per device, and the first of each is used. To use another, save it alone.")
