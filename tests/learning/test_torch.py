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
    assert isinstance(ours, torch.Tensor)
    np.testing.assert_allclose(ours.numpy(), theirs, atol=1e-5)


def test_a_tensor_that_is_not_on_the_cpu_is_refused():
    with pytest.raises(linksim.InputError, match="on the CPU"):
        linksim.AirComp("paper").compute(torch.zeros(5, 300, device="meta"))


def test_linksim_does_not_import_torch():
    code = "import sys, linksim; linksim.AirComp('paper').compute([range(99)] * 5); sys.exit('torch' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code]).returncode == 0


def test_the_example_learns(capsys):
    runpy.run_path(str(ROOT / "examples" / "federated_torch.py"))
    assert float(capsys.readouterr().out.split()[-1]) > 0.93
