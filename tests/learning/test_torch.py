"""Tensors as values, and the PyTorch example."""

import runpy
import subprocess
import sys

import numpy as np
import pytest
import torch
from command import ROOT

import linksim


def test_state_dicts_come_back_ready_to_load():
    models = [torch.nn.Sequential(torch.nn.Linear(30, 20), torch.nn.BatchNorm1d(20)) for _ in range(5)]
    air = linksim.AirComp("paper", changes={"uplink.noise_dbm": -np.inf, "design.bound": "none"})
    wanted = torch.stack([model[0].weight.detach() for model in models]).mean(0)
    models[0].load_state_dict(air.compute([model.state_dict() for model in models]).value)
    torch.testing.assert_close(models[0][0].weight.detach(), wanted, atol=1e-5, rtol=0)


@pytest.mark.parametrize("dtype", [torch.bfloat16, torch.float16, torch.float64, torch.complex64])
def test_tensors_of_any_type_give_what_their_arrays_give(dtype):
    values = torch.randn(5, 300, dtype=dtype, generator=torch.Generator().manual_seed(0)).requires_grad_().conj()
    arrays = np.array(values.tolist())
    ours, theirs = (linksim.AirComp("paper").compute(given).value for given in (values, arrays))
    assert ours.dtype == dtype
    np.testing.assert_allclose(ours.tolist(), theirs, atol=1e-5, rtol=torch.finfo(dtype).eps)


@pytest.mark.filterwarnings("error")
def test_gradients_come_back_ready_to_assign_with_frozen_layers_as_none():
    model = torch.nn.Sequential(torch.nn.Linear(30, 20), torch.nn.Linear(20, 20)).bfloat16()
    model[0].requires_grad_(False)
    gradients = []
    for batch in torch.randn(5, 8, 30, dtype=torch.bfloat16):
        model.zero_grad()
        model(batch).square().sum().backward()
        gradients.append([parameter.grad for parameter in model.parameters()])
    for parameter, gradient in zip(model.parameters(), linksim.AirComp("paper").compute(gradients).value, strict=True):
        parameter.grad = gradient
        assert (gradient is None) != parameter.requires_grad


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("dtype", [torch.float32, torch.bfloat16])
def test_tied_weights_and_buffers_come_back_as_they_were_given(dtype):
    def model():
        made = torch.nn.Sequential(torch.nn.Embedding(50, 20), torch.nn.Linear(20, 50, bias=False))
        made[1].weight = made[0].weight
        made.register_buffer("ids", torch.arange(77))
        made.register_buffer("mask", torch.ones(9, 9).tril().bool())
        return made.to(dtype).state_dict()

    value = linksim.AirComp("paper").compute([model() for _ in range(5)]).value
    assert value["0.weight"] is value["1.weight"] and value["0.weight"].dtype == dtype
    for name in ("ids", "mask"):
        torch.testing.assert_close(value[name], model()[name])


def test_a_sum_that_its_type_cannot_hold_is_named():
    with pytest.warns(linksim.LinksimWarning, match="too large for the type torch.float16"):
        linksim.AirComp("paper").compute(torch.full((5, 300), 2e4, dtype=torch.float16), "sum")


def test_a_tensor_that_is_not_on_the_cpu_is_refused():
    with pytest.raises(linksim.InputError, match="on the CPU"):
        linksim.AirComp("paper").compute(torch.zeros(5, 300, device="meta"))


def test_linksim_does_not_import_torch():
    code = "import sys, linksim; linksim.AirComp('paper').compute([range(99)] * 5); sys.exit('torch' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code]).returncode == 0


@pytest.mark.filterwarnings("error::linksim.LinksimWarning")
def test_the_example_learns(capsys):
    runpy.run_path(str(ROOT / "examples" / "federated_torch.py"), run_name="__main__")
    assert float(capsys.readouterr().out.split()[-1]) > 0.93


@pytest.mark.filterwarnings("error::linksim.LinksimWarning")
def test_whole_states_of_its_network_learn_through_load_state_dict():
    example = runpy.run_path(str(ROOT / "examples" / "federated_torch.py"))
    model, air = example["network"](), linksim.AirComp("paper", changes={"uplink.noise_dbm": -40})
    for _ in range(20):
        states = [example["trained"](model, own) for own in example["OWNED"]]
        model.load_state_dict(air.compute(states, unbiased=True, digital="*running_var").value)
    assert example["accuracy"](model) > 0.9 and model[1].num_batches_tracked == 100


def test_the_detector_example_learns_and_is_scored_as_linksim_is(tmp_path):
    compare = runpy.run_path(str(ROOT / "examples" / "train_detector.py"))["compare"]
    figures, own = compare(tmp_path, trials=160, steps=500), linksim.load(tmp_path / "test.h5")
    assert figures["Network"]["miss rate"] < 0.6 and figures["Network"]["false alarms"] < 0.05
    assert figures["linksim"]["false alarms"] == own["false_alarms"].mean()
    assert figures["linksim"]["miss rate"] == pytest.approx(1 - own["detected"].sum() / (4 * own["present"].sum()))


def test_a_loader_with_workers_reads_shards(tmp_path):
    made = linksim.dataset("paper", tmp_path / "set", trials=9, shard_trials=4, changes={"design.method": "epa"})
    trials = linksim.Dataset(tmp_path / "set", ["radar_samples"])
    trials[0]  # the workers must not inherit an open file
    batches = torch.utils.data.DataLoader(trials, batch_size=2, num_workers=2)
    np.testing.assert_array_equal(torch.cat([batch["radar_samples"] for batch in batches]), made["radar_samples"])
