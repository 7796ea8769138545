"""A second process helps to compile, but only when there is something to compile and workers are allowed."""

import multiprocessing
import os
import subprocess
import sys

import numba
import pytest

import linksim
from linksim._design.optimal.limited_search import compile_search
from linksim._design.solvers import sqp
from linksim._job.job import Job


@pytest.mark.parametrize(
    ("compiles", "workers", "method", "helpers"),
    [(True, 2, "optimal", 1), (False, 2, "optimal", 0), (True, 1, "optimal", 0), (True, 2, "epa", 0)],
)
def test_when_a_helper_starts_and_that_it_ends(compiles, workers, method, helpers, monkeypatch):
    options = {"changes": {"design.method": method}, "trials": 1}
    alone, whole_trial, seen = linksim.run("paper", workers=1, **options), Job.whole_trial, []
    before = set(multiprocessing.active_children())

    def watched(job, trial):
        if compiles:
            numba.njit(lambda: 0)()
        seen.append(len(set(multiprocessing.active_children()) - before))
        return whole_trial(job, trial)

    monkeypatch.setattr(Job, "whole_trial", watched)
    assert linksim.run("paper", workers=workers, **options)["aircomp_mse"] == alone["aircomp_mse"]
    assert seen[0] == helpers and set(multiprocessing.active_children()) <= before


def test_the_helper_compiles_the_very_kernel_that_a_design_calls(monkeypatch):
    types = []
    real = sqp._shape_each
    monkeypatch.setattr(sqp, "_shape_each", lambda *given: (types.append(numba.typeof(given)), real(*given)))
    compile_search()
    linksim.design("paper", changes={"design.max_velocity_mse_m2s2": 0.62}, trials=3, workers=1)
    assert len(types) > 1 and len(set(types)) == 1


@pytest.mark.long
def test_the_run_that_compiles_gives_the_designs_of_later_runs(tmp_path):
    """With an array, the search turns another rounding into another design in most trials."""
    program = (
        "import linksim; changes = {'uplink.antennas': 4, 'design.bound': 'none'}; "
        "print(linksim.design('paper', changes=changes, trials=20, workers=1)['precoder'].tobytes().hex())"
    )
    environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path)}
    first, second = (subprocess.check_output([sys.executable, "-c", program], env=environment) for _ in range(2))
    assert first == second and len(first) > 1000
