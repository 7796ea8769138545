"""A frame's air time, beside what an ideal digital uplink would need for the same error."""

import math
from typing import Any

import numpy as np

from linksim._aircomp.schemes.digital import bits_for, digital_air_time_s
from linksim._experiment.statistics.tally import Tally
from linksim._io.results.plain_text import strict
from linksim._job.job import Job

Entry = dict[str, Any]


def digital_facts(job: Job) -> Entry:
    """What the formula needs of the job's data, beside each trial's rates. Result files keep it."""
    ofdm, power = job.scenario.numerology, job.preview[0].source.power
    return strict({"digital_uplink": {"values_in_frame": ofdm.symbols * ofdm.used_count, "data_power": power}})


def air_times(tally: Tally, zero_answer_mse: float, facts: Entry) -> Entry:
    """For one frame's values."""
    if "rounds" in facts:
        return {name: facts["rounds"][name] / tally.trials for name in ("air_time_s", "digital_air_time_s")}
    means, digital_s = tally.means, math.nan
    if uplink := facts.get("digital_uplink"):  # an older file does not have it
        mse = float(means["aircomp_mse" if "aircomp_mse" in means else "aircomp_mse_predicted"].value)
        bits = bits_for(np.array(uplink["data_power"]) / tally.scenario.device_count**2, zero_answer_mse, mse)
        rate_bps = means["digital_rate_bps"].value
        digital_s = digital_air_time_s(bits * uplink["values_in_frame"], rate_bps)
    return {"air_time_s": float(means["air_time_s"].value), "digital_air_time_s": digital_s}
