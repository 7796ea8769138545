"""What can be said of a job before any trial is simulated."""

from collections.abc import Iterator, Sequence

from linksim._base.units import to_db
from linksim._link.channels.radar import RadarKnowledge, mean_radar
from linksim._link.channels.uplink import UplinkModel
from linksim._link.checks.validity import Finding, Severity, findings_in, uplink_rounding, worst_of_each
from linksim._link.link import Link
from linksim._link.planning.correlated_data import correlation_findings
from linksim._link.planning.design import require_reachable, requirements_of
from linksim._scenario.checks import oversized_work
from linksim._scenario.geometry import geometry_at

_POOR_FIT_DB = -20
_HOPELESS_SNR_DB = -20


def uplink_model(link: Link) -> UplinkModel:
    own_model = link.extensions.chosen("channel", link.values.scenario)
    return UplinkModel(link.values, geometry_at(link.values), link.inputs.channels, own_model)


def require_reachable_limits(link: Link) -> None:
    values, geometry = link.values, geometry_at(link.values)
    gain, noise_mw = mean_radar(values, geometry).echo_gain, values.noise_mw("radar")
    radar = RadarKnowledge(gain, None, noise_mw, geometry.range_m, geometry.closing_mps)
    require_reachable(radar, requirements_of(values, link.source, link.inputs, link.extensions, link.goal))


def findings_about(links: Sequence[Link], senses: bool) -> list[Finding]:
    """What is outside the model, and what is allowed but may not be meant: the worst case of each."""
    found: list[Finding] = []
    for link in links:
        uplink = uplink_model(link)
        found += [Finding("size", Severity.IMPOSSIBLE, 0, text) for text in oversized_work(link.values.scenario)]
        found += [
            *findings_in(link.values, senses),
            *_late_uplink(link, uplink),
            *_poor_fit(link),
            *_shared_files(link),
        ]
        found += [*_extreme_uplink(link, uplink), *correlation_findings(link.values, link.source.covariance, link.goal)]
    return list(worst_of_each(found).values())


def _late_uplink(link: Link, uplink: UplinkModel) -> Iterator[Finding]:
    late, ofdm = uplink.late, link.values.ofdm
    if share := late.share[worst := late.share.argmax()]:
        message = (
            f"The uplink channel is {late.longest_delay_s[worst] * 1e6:.3g} µs long, past the prefix of "
            f"{ofdm.cyclic_prefix / ofdm.sample_rate_hz * 1e6:.3g} µs (ofdm.cyclic_prefix), with {share:.2%} of "
            "its power late. The inter-symbol interference is simulated, and the predicted MSE leaves it out."
        )
        yield Finding("late uplink", Severity.DOUBTFUL, share, message)


def _shared_files(link: Link) -> Iterator[Finding]:
    if link.values.scenario.split and (keys := [key for key in link.inputs.digests if key != "design.file"]):
        message = (
            f"Every split takes the same contents of {' and '.join(keys)}, since only random numbers differ between "
            "splits. To test on unseen ones, give each split a file of its own."
        )
        yield Finding("shared files", Severity.DOUBTFUL, 0, message)


def _poor_fit(link: Link) -> Iterator[Finding]:
    channels = link.inputs.channels
    if channels and channels.fit and (residual_db := channels.fit["residual_db"]) > _POOR_FIT_DB:
        message = (
            f"uplink.file: paths inside the prefix fit the response only to {residual_db:.1f} dB, and the fit is what "
            "is simulated. Check uplink.order, ofdm.null_subcarriers and ofdm.cyclic_prefix."
        )
        yield Finding("poor fit", Severity.DOUBTFUL, residual_db, message)


def _extreme_uplink(link: Link, uplink: UplinkModel) -> Iterator[Finding]:
    values = link.values
    if not uplink.noise_mw.all():
        return
    snr_db = to_db(uplink.mean_gain * values.power_mw / values.ofdm.used_count / uplink.noise_mw[:, None])
    physical = link.inputs.channels or values.scenario.uplink.path_loss_exponent
    if physical and (best_db := snr_db.max(-1).min()) < _HOPELESS_SNR_DB:
        message = (
            f"The best uplink has an SNR of {best_db:.0f} dB. With physical gains, set uplink.noise_figure_db, or "
            "uplink.noise_dbm to match."
        )
        yield Finding("hopeless uplink", Severity.DOUBTFUL, -best_db, message)
    yield from uplink_rounding(values, snr_db)
