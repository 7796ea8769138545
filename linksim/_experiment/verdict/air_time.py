"""A frame's air time, beside what an ideal digital uplink would need for the same error."""

import math
from typing import Any

import numpy as np

from linksim._aircomp.schemes.digital import bits_for, digital_air_time_s
from linksim._base.blas import one_blas_thread
from linksim._experiment.statistics.tally import Tally
from linksim._io.results.plain_text import strict
from linksim._job.job import Job

Entry = dict[str, Any]
_SPANS, _SPAN_TRIALS = 8, 64  # a longer job is sampled so, which gives the mean rate to about half a percent


def digital_facts(job: Job) -> Entry:
    """What the formula needs of the job's channels and data, as means over its trials. Result files keep it."""
    trials, rate_bps, values = job.scenario.trials, [], 0
    starts = np.linspace(0, trials - _SPAN_TRIALS, _SPANS).astype(int).tolist()
    spans = (
        [range(start, start + _SPAN_TRIALS) for start in starts] if trials > _SPANS * _SPAN_TRIALS else [range(trials)]
    )
    with one_blas_thread():
        for link in (link for span in spans for link in job.links(span)):
            rate_bps += [*link.digital_rate_bps()]
            values += link.values.ofdm.symbols * link.values.ofdm.used_count * len(link.values.trials)
    facts = {"rate_bps": np.mean(rate_bps, 0), "values_in_frame": values / len(rate_bps)}
    return strict({"digital_uplink": facts | {"data_power": job.preview[0].source.power}})


def air_times(tally: Tally, zero_answer_mse: float, facts: Entry) -> Entry:
    """For one frame's values."""
    if "rounds" in facts:
        return {name: facts["rounds"][name] / tally.trials for name in ("air_time_s", "digital_air_time_s")}
    means, digital_s = tally.means, math.nan
    if uplink := facts.get("digital_uplink"):  # an older file does not have it
        mse = float(means["aircomp_mse" if "aircomp_mse" in means else "aircomp_mse_predicted"].value)
        bits = bits_for(np.array(uplink["data_power"]) / tally.scenario.device_count**2, zero_answer_mse, mse)
        rate_bps = np.array([math.inf if rate is None else rate for rate in uplink["rate_bps"]])
        digital_s = digital_air_time_s(bits * uplink["values_in_frame"], rate_bps)
    return {"air_time_s": float(means["air_time_s"].value), "digital_air_time_s": digital_s}
