"""What can be said of a job before any trial is simulated."""

from collections.abc import Iterator, Sequence

from linksim._base.units import to_db
from linksim._link.channels.learning import known_targets
from linksim._link.channels.radar import mean_radar
from linksim._link.channels.uplink import UplinkModel
from linksim._link.checks.correlation import broadcast_findings, correlation_findings
from linksim._link.checks.drift import channel_findings
from linksim._link.checks.findings import Finding, Severity, worst_of_each
from linksim._link.checks.validity import findings_in, uplink_rounding
from linksim._link.link import Link
from linksim._link.planning.design import require_reachable
from linksim._scenario.checks import oversized_work
from linksim._scenario.geometry import geometry_at

_POOR_FIT_DB = -20
_HOPELESS_SNR_DB = -20


def uplink_model(link: Link) -> UplinkModel:
    return UplinkModel(link.values, geometry_at(link.values), link.supplied)


def require_reachable_limits(link: Link) -> None:
    values, geometry = link.values, geometry_at(link.values)
    require_reachable(known_targets(mean_radar(values, geometry), values, geometry), link.requirements)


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
            *broadcast_findings(link.values, uplink),
            *channel_findings(link.values, geometry_at(link.values), uplink, link.supplied.channels),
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


def _poor_fit(link: Link) -> Iterator[Finding]:
    channels = link.supplied.channels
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
    physical = link.supplied.channels or values.scenario.uplink.path_loss_exponent
    if physical and (best_db := snr_db.max(-1).min()) < _HOPELESS_SNR_DB:
        message = (
            f"The best uplink has an SNR of {best_db:.0f} dB. With physical gains, set uplink.noise_figure_db, or "
            "uplink.noise_dbm to match."
        )
        yield Finding("hopeless uplink", Severity.DOUBTFUL, -best_db, message)
    yield from uplink_rounding(values, snr_db)
