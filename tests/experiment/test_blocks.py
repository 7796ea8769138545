import pytest

import linksim
from linksim._experiment.running.monte_carlo import block_trials, split_trials
from linksim._job.extensions import Extensions
from linksim._job.job import Job


@pytest.mark.parametrize("trials", [1, 384, 385, 50_001])
@pytest.mark.parametrize("save", ["none", "samples"])
def test_blocks_hold_every_trial_once_in_little_memory_and_end_short(trials, save):
    job = Job.prepare(linksim.load_scenario("paper", {"trials": trials}), Extensions(), save)
    blocks = list(split_trials(job))
    assert [trial for block in blocks for trial in block] == list(range(trials))
    assert max(map(len, blocks)) * job.trial_bytes <= 2**24
    assert max(map(len, blocks[-4:])) <= block_trials(job)
