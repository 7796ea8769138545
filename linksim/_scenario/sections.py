"""The scenario's tables. Each key's docstring is its entry in the reference and its comment in new files."""

import math
from typing import Annotated, Literal, get_args

from pydantic import Field

from linksim._channel.antennas import AntennaLine
from linksim._scenario.fields import (
    Bits,
    Decibels,
    FilePath,
    Finite,
    Guard,
    Index,
    Integer,
    Keywords,
    LevelOrOff,
    Limit,
    NoiseFigure,
    NonNegative,
    Number,
    OrOwnName,
    PartsPerMillion,
    Percentage,
    PerDevice,
    Positive,
    Section,
    Share,
    Smoothness,
    Spacing,
    Vector,
)

MAX_DEVICES = 1024
MAX_ANTENNAS = 64
Model = Literal[
    "rayleigh", "rician", "tdl-a", "tdl-b", "tdl-c", "tdl-d", "tdl-e",
    "cdl-a", "cdl-b", "cdl-c", "cdl-d", "cdl-e",
    "v2v-rural-los", "v2v-urban-approaching-los", "v2v-urban-crossing-nlos", "v2v-highway-los", "v2v-highway-nlos",
    "file", "paths", "custom",
]  # fmt: skip
Estimator = Literal["ml", "matched", "custom"]
Method = Literal["optimal", "two-phase", "sca", "opas", "epa", "inversion", "truncated-inversion", "file", "custom"]


class Ofdm(Section):
    """The frame. The sample rate is subcarriers × spacing_hz."""

    subcarriers: Integer = Field(default=64, ge=1, le=32768)
    """N, which may be odd."""
    cyclic_prefix: Integer = Field(default=16, ge=0)
    """The prefix in samples, at most N."""
    symbols: Integer = Field(default=50, ge=1, le=65536)
    """M, the OFDM symbols in a frame."""
    spacing_hz: Number = Field(default=156.25e3, ge=1, le=1e10)
    """Subcarrier spacing."""
    carrier_hz: Number = Field(default=5.89e9, ge=1e3, le=1e14)
    """Carrier frequency."""
    null_subcarriers: tuple[Integer, ...] = ()
    """Centred indices of the subcarriers that carry nothing."""


class Devices(Section):
    """The devices, each of which sends to the access point and listens to its own echo."""

    positions_m: tuple[Vector, ...] | None = Field(default=None, min_length=1, max_length=MAX_DEVICES)
    """One 2-D or 3-D point for each device. Without it, they stand evenly on a ring around the origin."""
    count: Integer | None = Field(default=None, ge=1, le=MAX_DEVICES)
    """K, the devices on the ring: 5, or as many as uplink.links lists."""
    ring_radius_m: Positive = 15.0
    """Radius of the ring."""
    velocities_mps: tuple[Vector, ...] | None = None
    """One velocity for each device. Without it, they stand still."""
    headings_deg: Annotated[Finite | tuple[Finite, ...] | None, PerDevice] = None
    """The broadside of each device's array, from the x axis. Without it, the arrays face the origin."""
    power_dbm: Annotated[Decibels | tuple[Decibels, ...], PerDevice] = 10.0
    """The budget P on the sum of |B|² over the subcarriers."""
    data: Literal["gaussian", "qpsk", "qam16", "qam64", "file"] = "gaussian"
    """What is sent. "file" sends the readings of [readings]."""


class Readings(Section):
    """Your own data, for devices.data = "file"."""

    file: Annotated[str | None, FilePath] = None
    """A CSV table, wide or long, or a .npy array [reading, device]."""
    value_column: str | None = None
    """Long form: the column of values."""
    device_column: str | None = None
    """Long form: the column that names the device."""
    index_column: str | None = None
    """The column that numbers or times the readings."""
    columns: tuple[str, ...] | None = None
    """Wide form: the devices' columns."""


class Uplink(Section):
    """The channels from the devices to the access point, and what the designer knows of them."""

    model: Annotated[Model, OrOwnName] = "rayleigh"
    """The channel: "file" reads responses or taps, "paths" a ray tracer's lists; "custom" calls your function."""
    taps: Integer = Field(default=8, ge=1, le=4096)
    """Equal taps on whole samples, for "rayleigh" and "rician"."""
    k_factor_db: Decibels = 6.0
    """For "rician": the line of sight over the sum of the scattered taps."""
    delay_spread_s: Positive = 100e-9
    """RMS delay spread of the TDL and CDL models."""
    doppler_hz: Annotated[NonNegative | tuple[NonNegative, ...] | None, PerDevice] = None
    """Largest Doppler shift of Rayleigh, Rician, TDL and CDL fading. Without it, each device's speed sets it."""
    gains_db: Annotated[LevelOrOff | tuple[LevelOrOff, ...], PerDevice] = 0.0
    """Mean power gain, on top of any path loss or file."""
    path_loss_exponent: Number | None = Field(default=None, ge=1, le=8)
    """n in the loss 20·log10(4π/λ) + 10n·log10(d) dB over the distance d to the access point: 2 is free space."""
    access_point_m: Vector = (0.0, 50.0)
    """Where the access point stands, for the path loss and for the directions in which its array sees the devices."""
    antennas: Integer | None = Field(default=None, ge=1, le=MAX_ANTENNAS)
    """The access point's antennas, in a line: 1, or as many as uplink.axes finds."""
    spacing_wavelengths: Spacing = 0.5
    """Between those antennas. It sets the phases of a line of sight, and of the CDL models' rays."""
    heading_deg: Finite | None = None
    """The array's broadside, from the x axis. Without it, the array faces the origin."""
    noise_dbm: LevelOrOff = -20.0
    """Noise per subcarrier at the access point; -inf turns it off. The default suits gains near 0 dB."""
    noise_figure_db: NoiseFigure | None = None
    """In place of noise_dbm: the noise is this far above thermal noise at 290 K, and so follows the spacing."""
    csi_error_db: LevelOrOff | None = None
    """Variance of a Gaussian error in the designer's H, relative to the mean gain."""
    pilot_symbols: Integer = Field(default=0, ge=0, le=1024)
    """Pilot symbols from which H is estimated, which each device sends in turn; 0 for none."""
    csi_age_s: NonNegative = 0.0
    """The gap before the data: from the last pilot or, without pilots, from when the designer's H was true."""
    beacon_symbols: Integer = Field(default=0, ge=0, le=1024)
    """Symbols of a downlink beacon, from which each device corrects its carrier and its clock; 0 for none."""
    beacon_power_dbm: Decibels | None = None
    """The beacon's power, summed over the subcarriers. Without it, the devices' mean power."""
    file: Annotated[str | None, FilePath] = None
    """Channels for "file" and "paths". Trial t takes snapshot t mod S."""
    variable: str | None = None
    """The array to read, if the file has several. In a Touchstone file, the parameters, as in "S31,S32"."""
    axes: tuple[Literal["snapshot", "device", "antenna", "subcarrier", "tap"], ...] | None = None
    """The stored array's axes, if not [snapshot, device, subcarrier] or [device, subcarrier]."""
    links: tuple[Index, ...] | None = Field(default=None, min_length=1, max_length=MAX_DEVICES)
    """Which of the file's links the devices take, counted from 0."""
    columns: tuple[Index, Index] | None = None
    """[start, stop) of the subcarriers or taps to read."""
    domain: Literal["frequency", "taps"] = "frequency"
    """Whether the file holds responses or taps on whole samples."""
    order: Literal["centred", "fft"] = "centred"
    """Order of the file's subcarriers."""
    receiver: Index = 0
    """For "paths": the node that is the access point."""
    downlink: bool | None = None
    """For "paths": the access point was traced as the transmitter. Unless set, a lone transmitter is taken so."""
    carrier_phase: Literal["auto", "included", "missing", "reversed"] = "auto"
    """For "paths": whether the gains hold exp(-j2π·f_c·τ), lack it, or hold it with the other sign of phase."""
    time_step_s: Positive | None = None
    """For "paths": the time between snapshots, from which each path gets its Doppler shift."""
    timing_advance: bool = False
    """For "paths": start each device's delays at its first arrival."""
    normalise: bool = False
    """Scale the whole file by one factor, to unit mean gain."""
    parameters: Keywords | None = None
    """Keyword arguments for your own channel model, as uplink.parameters.NAME."""

    @property
    def kind(self) -> str:
        """The model, or "custom" for any function of the user's."""
        return self.model if self.model in get_args(Model) else "custom"

    @property
    def antenna_count(self) -> int:
        return self.antennas or 1

    @property
    def line(self) -> AntennaLine:
        return AntennaLine(self.antenna_count, self.spacing_wavelengths)

    @property
    def estimated(self) -> bool:
        """Whether the designer has only an estimate of H."""
        return bool(self.pilot_symbols) or self.csi_error_db is not None


class Radar(Section):
    """What each device hears, and its receiver."""

    noise_dbm: LevelOrOff = -115.0
    """Noise per subcarrier at each device; -inf turns it off. The default suits the default spacing."""
    noise_figure_db: NoiseFigure | None = None
    """In place of noise_dbm: the noise is this far above thermal noise at 290 K, and so follows the spacing."""
    antennas: Integer = Field(default=1, ge=1, le=MAX_ANTENNAS)
    """The antennas on which each device listens, in a line. It still sends from one."""
    spacing_wavelengths: Spacing = 0.5
    """Between those antennas. Above 0.5, several angles look alike, and the one nearest broadside is reported."""
    antenna_gain_db: Decibels = 0.0
    """Gain of each antenna towards the targets."""
    interference: Literal["full", "echoes", "none"] = "full"
    """What arrives from the other devices: bistatic echoes and direct links, echoes only, or nothing."""
    direct_isolation_db: Decibels = 60.0
    """Loss on the direct links, beyond free space."""
    direct_taps: Integer = Field(default=4, ge=1, le=256)
    """Rayleigh taps of a direct link."""
    leakage_db: LevelOrOff | None = None
    """Gain from a device's transmitter straight into its own receiver, such as -70."""
    echo_paths: Integer = Field(default=0, ge=0, le=64)
    """Extra Rayleigh paths behind each target's own and bistatic echoes."""
    echo_path_power_db: Decibels = -10.0
    """Their summed mean power, relative to the echo."""
    echo_spread_s: NonNegative = 100e-9
    """Their largest delay behind the echo."""
    estimator: Annotated[Estimator, OrOwnName] = "ml"
    """Weighted maximum likelihood, the paper's matched filter, or your function."""
    disturbance: Literal["known", "estimated"] = "known"
    """Whether a receiver with one antenna is told its noise and interference, or measures them in each frame."""
    max_range_m: Positive | None = None
    """Search this far. Without it, the search ends at the range that the prefix covers."""
    false_alarm_rate: Number | None = Field(default=None, ge=1e-12, lt=1)
    """False alarms per device and frame; turns detection on. It is 0.01 unless the scene always has just one target."""
    max_targets: Integer = Field(default=8, ge=1, le=64)
    """The most detections that a device reports in a frame."""
    window: Literal["none", "hann", "hamming", "blackman"] = "none"
    """Taper on both axes of the detector's map."""
    clutter_removal: bool = False
    """Remove everything that has no Doppler shift."""
    cancellation: Literal["none", "cooperative", "broadcast"] = "none"
    """What devices learn afterwards to cancel interference: each other's grids, or the access point's estimate."""
    target_side_m: Vector | None = None
    """For devices in one plane or line: any point on the targets' side of it. Devices at one height look to z = 0."""
    parameters: Keywords | None = None
    """Keyword arguments for your own estimator, as radar.parameters.NAME."""

    @property
    def kind(self) -> str:
        """The estimator, or "custom" for any function of the user's."""
        return self.estimator if self.estimator in get_args(Estimator) else "custom"

    @property
    def line(self) -> AntennaLine:
        return AntennaLine(self.antennas, self.spacing_wavelengths)


class Design(Section):
    """How the precoders B and the aggregator W are chosen, and the limits."""

    method: Annotated[Method, OrOwnName] = "optimal"
    """The certified design, the paper's four, channel inversion, precoders from design.file, or your function."""
    bound: Literal["receiver", "exact", "paper", "none"] = "receiver"
    """What the designer holds to the limits: the receiver's predicted error, a Cramér-Rao bound, or nothing."""
    knowledge: Literal["tracks", "truth"] | None = None
    """What the designer knows of the targets. Unset, it is "tracks" with [track], and "truth" without."""
    max_range_mse_m2: Annotated[Limit | tuple[Limit, ...], PerDevice] = 1.0
    """The paper's η; inf for no limit."""
    max_velocity_mse_m2s2: Annotated[Limit | tuple[Limit, ...], PerDevice] = 1.0
    """The paper's ξ; inf for no limit."""
    max_angle_mse_deg2: Annotated[Limit | tuple[Limit, ...], PerDevice] = math.inf
    """With radar.antennas: the verdict's limit on the angle's MSE; inf for no limit."""
    max_aircomp_mse: Limit | None = None
    """The verdict's limit on the AirComp MSE. Without it, that must be under half of what answering zero gives."""
    max_miss_rate: Annotated[Share | tuple[Share, ...], PerDevice] = 0.1
    """With detection: the verdict's limit on the share of frames in which a device misses a target; 1 for no limit."""
    max_false_alarms: Annotated[Limit | tuple[Limit, ...] | None, PerDevice] = None
    """With detection: the verdict's limit for each device and frame. Unset, it is 3 times radar.false_alarm_rate."""
    max_position_error_m: Limit = math.inf
    """The verdict's limit on each target's fused or tracked position error. A lost target counts as over it."""
    position_percentile: Percentage = 90.0
    """The share of the frames, in percent, in which the position error must be within its limit."""
    max_ghosts: Limit = math.inf
    """The verdict's limit on the fused targets (with detection), or the tracks, in a frame that match no true one."""
    judge: Literal["all", "network"] = "all"
    """With "network", the devices' own limits are only remarks. The limits on position, ghosts and AirComp decide."""
    range_margin_db: Annotated[Decibels | tuple[Decibels, ...], PerDevice] = 0.0
    """The designer aims this far below η. `linksim calibrate` sets it."""
    velocity_margin_db: Annotated[Decibels | tuple[Decibels, ...], PerDevice] = 0.0
    """The designer aims this far below ξ. `linksim calibrate` sets it."""
    outlier_guard_db: Annotated[Guard | tuple[Guard, ...], PerDevice] = 0.0
    """Under "receiver": this much more SINR against wrong peaks. `linksim calibrate` sets it."""
    robust: bool = True
    """Whether "optimal", "file" and "custom" allow for the error in H. If false they take the estimate as true."""
    allow_for_drift: bool | None = None
    """Whether the design and the prediction allow for ageing, offsets and phase noise. Unset, they do with a beacon."""
    truncation_db: Decibels | None = None
    """For "truncated-inversion": nothing is sent where |H|² is below this. Without it, each frame takes the best."""
    file: Annotated[str | None, FilePath] = None
    """For "file": precoders in √mW, [snapshot, device, subcarrier] or [device, subcarrier]."""
    variable: str | None = None
    """The array to read, if the file has several."""
    parameters: Keywords | None = None
    """Keyword arguments for your own designer, as design.parameters.NAME."""

    @property
    def kind(self) -> str:
        """The method, or "custom" for any function of the user's."""
        return self.method if self.method in get_args(Method) else "custom"


class Impairments(Section):
    """Faults of the devices' radios, on both the uplink and the radar. All are off by default."""

    cfo_hz: Annotated[Finite | tuple[Finite, ...], PerDevice] = 0.0
    """Carrier offset from the access point's."""
    oscillator_ppm: Annotated[PartsPerMillion | tuple[PartsPerMillion, ...], PerDevice] = 0.0
    """A data sheet's tolerance: in each trial, the carrier is off by a uniform draw within ± this, on top of cfo_hz."""
    timing_offset_s: Annotated[Finite | tuple[Finite, ...], PerDevice] = 0.0
    """How late the device's clock is."""
    phase_noise_linewidth_hz: Annotated[NonNegative | tuple[NonNegative, ...], PerDevice] = 0.0
    """Full 3 dB linewidth of the one oscillator that the device's transmitter and receiver share."""
    amplifier_backoff_db: Annotated[Decibels | tuple[Decibels, ...] | None, PerDevice] = None
    """Turns on a Rapp amplifier that saturates this far above the mean power of a full budget."""
    amplifier_smoothness: Annotated[Smoothness | tuple[Smoothness, ...], PerDevice] = 2.0
    """Rapp's p; large values clip hard."""
    oversampling: Integer = Field(default=4, ge=1, le=16)
    """Oversampling in the amplifier and for the PAPR."""
    iq_gain_db: Annotated[Decibels | tuple[Decibels, ...], PerDevice] = 0.0
    """Gain of Q over I, in the device's transmitter and receiver."""
    iq_phase_deg: Annotated[Finite | tuple[Finite, ...], PerDevice] = 0.0
    """Phase error of Q."""
    adc_bits: Annotated[Bits | tuple[Bits, ...] | None, PerDevice] = None
    """Bits on I and on Q in the device's receiver."""
    access_point_adc_bits: Bits | None = None
    """The same at the access point. Without it, the most in adc_bits."""
    adc_backoff_db: Decibels = 12.0
    """The converters' full scale over the RMS input."""
