"""The example strategy in Flower's own training loop, with its own messages, and clients in this process."""

import os
import runpy

import numpy as np
import pytest

os.environ["FLWR_TELEMETRY_ENABLED"] = "0"  # read on import

from command import ROOT
from flwr.app import Array, ArrayRecord, Error, Message, MetricRecord, RecordDict
from flwr.serverapp.strategy import FedAvg
from flwr.supercore.task_identity import TaskIdentity

import linksim

OverTheAir = runpy.run_path(ROOT / "examples" / "flower_strategy.py")["OverTheAir"]
SHAPES = {"weight": (40, 30), "bias": (30,)}


class LocalGrid:
    """Each client moves the model halfway to an optimum of its own. Node 13 always fails."""

    def get_node_ids(self):
        return [11, 12, 13, 14, 15]

    def send_and_receive(self, messages, *, timeout=None):
        return [self.reply(message) for message in messages]

    def reply(self, message):
        node = message.metadata.dst_node_id
        if node == 13:
            return Message(Error(0, "out of battery"), reply_to=message)
        rng, model = np.random.default_rng(node), message.content["arrays"]
        moved = {name: Array((model[name].numpy() + rng.normal(size=shape)) / 2) for name, shape in SHAPES.items()}
        content = RecordDict({"arrays": ArrayRecord(moved), "metrics": MetricRecord({"num-examples": node - 10})})
        return Message(content, reply_to=message)


@pytest.fixture(autouse=True)
def as_in_a_server_app():
    TaskIdentity.run_id = TaskIdentity.node_id = TaskIdentity.task_id = 1


def trained(strategy):
    start = ArrayRecord({name: Array(np.zeros(shape)) for name, shape in SHAPES.items()})
    result = strategy.start(LocalGrid(), start, num_rounds=4)
    return np.concatenate([result.arrays[name].numpy() for name in SHAPES], None), result


def test_a_noiseless_link_gives_flowers_own_average():
    air = linksim.AirComp("paper", changes={"uplink.noise_dbm": -np.inf, "design.bound": "none"})
    ours, flowers = trained(OverTheAir(air, 5, fraction_evaluate=0))[0], trained(FedAvg(fraction_evaluate=0))[0]
    np.testing.assert_allclose(ours, flowers, atol=1e-4)
    assert air.position == 4


def test_a_noisy_link_gives_the_error_that_it_reports():
    ours, result = trained(OverTheAir(linksim.AirComp("paper"), 5, fraction_evaluate=0))
    errors = [result.train_metrics_clientapp[number]["aircomp-mse"] for number in (4, 3, 2, 1)]
    carried_over = np.dot(errors, 0.25 ** np.arange(4))  # each round halves what the earlier ones left
    assert np.mean((ours - trained(FedAvg(fraction_evaluate=0))[0]) ** 2) == pytest.approx(carried_over, rel=0.4)
