"""The table of the tracks."""

from linksim._experiment.verdict.summary import Summary
from linksim._report.tables import Table, number, percent, spread


def track_table(summary: Summary) -> Table:
    tracks = summary["tracks"]
    followed = [one for one in tracks["targets"] if one["present_frames"]]
    rows = [
        {
            "Target": str(one["target"]),
            "Position MSE (m²) [95%]": spread(one["position"]["mse"]),
            "Bound": number(one["position"]["pcrb"]),
            "Ratio": number(one["position"]["ratio"]),
            "NEES": number(one["nees"]["value"]),
            "No track": percent(one["miss_rate"]["value"]),
            "Confirmed in (s)": number(one["time_to_confirm_s"]["value"], 2),
            "Switches": number(one["identity_switches"]["value"], 2),
        }
        for one in followed
    ]
    note = (
        f"GOSPA is {spread(tracks['gospa_m'])} m, with a cut-off of {tracks['gospa_m']['cutoff']:g} m. The bound is "
        "the posterior one, and NEES is 1 for an honest covariance. Switches of identity are counted in an episode, "
        "and intervals are over the episodes."
    )
    if any(one["has_table"] for one in followed):
        note += " A trajectory has no true process noise, so its bound takes the tracker's, and is only a guide."
    if tracks["search_share"]:
        note += f" The devices searched at full power in {tracks['search_share']:.1%} of the frames."
    return Table("Tracks", rows, note)
