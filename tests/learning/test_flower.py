"""The example strategy in Flower's own training loop, with its own messages, and clients in this process."""

import os
import runpy

import numpy as np
import pytest
import torch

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


class NetworkGrid(LocalGrid):
    """The clients train the PyTorch example's network. Those with more images count more batches."""

    def __init__(self):
        self.example = runpy.run_path(ROOT / "examples" / "federated_torch.py")
        self.model = self.example["network"]()
        self.model.register_buffer("mask", torch.eye(3).bool())

    def reply(self, message):
        own = self.example["OWNED"][message.metadata.dst_node_id - 11]
        self.model.load_state_dict(message.content["arrays"].to_torch_state_dict())
        state = self.example["trained"](self.model, own)
        state["1.num_batches_tracked"] += len(own) // 100
        content = RecordDict({"arrays": ArrayRecord(state), "metrics": MetricRecord({"num-examples": len(own)})})
        return Message(content, reply_to=message)


@pytest.mark.filterwarnings("error::linksim.LinksimWarning")
def test_a_convolutional_network_with_batchnorm_learns():
    grid, strategy = NetworkGrid(), OverTheAir(linksim.AirComp("paper"), 5, fraction_evaluate=0)
    state = strategy.start(grid, ArrayRecord(grid.model.state_dict()), num_rounds=20).arrays.to_torch_state_dict()
    grid.model.load_state_dict(state)
    assert grid.example["accuracy"](grid.model) > 0.93
    assert (state["1.running_var"] > 0).all() and state["1.num_batches_tracked"] == 20 * 8
    torch.testing.assert_close(state["mask"], torch.eye(3).bool())
