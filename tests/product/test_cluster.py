import contextlib
import importlib
import json
import subprocess
import sys

import numpy as np
import pytest
from command import assert_same_arrays, in_own_process, start, wait_until

import linksim

# Dask's command line, in a process that cannot import linksim.
WITHOUT_LINKSIM = "import sys; sys.modules['linksim'] = None; from dask.__main__ import main; main()"


@contextlib.contextmanager
def launched(folder, workers, workers_have_linksim=True):
    """A scheduler without linksim, and workers, each a process of its own on 127.0.0.1."""
    local, processes = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"], []

    def launch(has_linksim, *arguments):
        command = [sys.executable, *(["-m", "dask"] if has_linksim else ["-c", WITHOUT_LINKSIM]), *arguments, *local]
        processes.append(subprocess.Popen(command, cwd=folder, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL))

    try:
        launch(False, "scheduler", "--port", "0", "--scheduler-file", "scheduler.json")
        file = folder / "scheduler.json"
        wait_until(lambda: file.exists() and file.read_text().rstrip().endswith("}"), processes[0])
        address = json.loads(file.read_text())["address"]
        for _ in range(workers):
            launch(workers_have_linksim, "worker", address, "--nthreads", "1", "--no-nanny")
        from distributed import Client

        with Client(address, set_as_default=False) as client:
            client.wait_for_workers(workers, timeout=120)
        yield address, processes
    finally:
        for process in processes:
            process.kill()
            process.wait()


@pytest.fixture(scope="module")
def cluster(tmp_path_factory):
    with launched(tmp_path_factory.mktemp("cluster"), 2) as (address, processes):
        yield address, processes[1:]


@pytest.mark.long
def test_a_killed_worker_and_no_shared_disk_give_the_local_result(tmp_path, cluster, rng):
    address, workers = cluster
    np.save(tmp_path / "h.npy", rng.normal(size=(7, 5, 4)) + 1j)
    changes = {
        "uplink.model": "file",
        "uplink.domain": "taps",
        "uplink.file": str(tmp_path / "h.npy"),
        "design.method": "epa",
    }
    local = linksim.dataset("paper", tmp_path / "local.h5", changes=changes, trials=700)

    flags = [part for key, value in changes.items() for part in ("--set", f"{key}={value}")]
    client = start("dataset", "paper", "--out", "far.h5", "--trials", 700, "--scheduler", address, *flags, cwd=tmp_path)
    wait_until((tmp_path / "far.h5.partial").exists, client)
    (tmp_path / "h.npy").unlink()  # the client has read it, and the workers cannot
    wait_until(lambda: len(list((tmp_path / "far.h5.partial").glob("*.npz"))) >= 2, client)
    workers[0].kill()
    assert not (tmp_path / "far.h5").exists()
    errors = client.communicate(timeout=200)[1]
    assert client.returncode == 0, errors
    assert_same_arrays(tmp_path / "far.h5", local.path)

    options = {
        "over": {"design.method": ["epa", "custom"]},
        "trials": 5,
        "designer": lambda problem: 0.1 * problem.response.conj(),
    }
    assert (
        linksim.sweep("paper", scheduler=address, **options).summary
        == linksim.sweep("paper", workers=1, **options).summary
    )
    assert linksim.run("paper", scheduler=address, trials=5).summary == linksim.run("paper", trials=5).summary


def test_an_address_that_is_not_one():
    with pytest.raises(linksim.InputError, match="--scheduler"):
        linksim.run("paper", scheduler="nonsense://127.0.0.1:1", trials=1)


def test_a_function_from_the_users_own_modules_reaches_the_workers(tmp_path, cluster, monkeypatch):
    (tmp_path / "my_helpers.py").write_text("def shrink(values):\n    return values / 10\n")
    (tmp_path / "my_designs.py").write_text(
        "import my_helpers\n"
        "def design(problem):\n    return my_helpers.shrink(problem.response.conj())\n"
        "def late(problem):\n    import my_helpers as helpers\n    return helpers.shrink(problem.response.conj())\n"
    )
    monkeypatch.syspath_prepend(tmp_path)
    designs = importlib.import_module("my_designs")
    far, near = (linksim.run("paper", designer=designs.design, trials=4, scheduler=at) for at in (cluster[0], None))
    np.testing.assert_array_equal(far["aircomp_mse"], near["aircomp_mse"])
    with pytest.raises(linksim.InputError, match="No module named 'my_helpers'"):
        linksim.run("paper", designer=designs.late, trials=4, scheduler=cluster[0])


@pytest.mark.long
def test_a_worker_without_linksim(tmp_path):
    with launched(tmp_path, 1, workers_have_linksim=False) as (address, _):
        assert "has no linksim" in in_own_process("run", "paper", "--scheduler", address, cwd=tmp_path, expect=2).stderr


@pytest.mark.long
def test_a_lost_scheduler(tmp_path):
    with launched(tmp_path, 1) as (address, (scheduler, _)):
        job = start("run", "paper", "--trials", 10**6, "--out", "o", "--scheduler", address, cwd=tmp_path)
        wait_until(lambda: any((tmp_path / "o.partial").glob("*.npz")), job)
        scheduler.kill()
        errors = job.communicate(timeout=120)[1]
    assert (job.returncode, "Traceback" in errors) == (2, False) and "was lost" in errors, errors


def test_workers_write_shards_on_a_shared_disk(tmp_path, cluster):
    options = {"trials": 25, "changes": {"design.method": "epa"}}
    far = linksim.dataset("paper", tmp_path / "set", shard_trials=10, scheduler=cluster[0], **options)
    near = linksim.dataset("paper", tmp_path / "one.h5", workers=1, **options)
    for name in near:
        np.testing.assert_array_equal(far[name], near[name])


@pytest.mark.long
def test_a_client_or_a_cluster_is_used_and_left_open():
    from distributed import Client, LocalCluster

    local = linksim.run("paper", trials=6, changes={"design.method": "epa"}, workers=1)
    settings = {
        "n_workers": 1,
        "threads_per_worker": 1,
        "processes": False,
        "protocol": "tcp",
        "dashboard_address": "127.0.0.1:0",
    }
    private = {"host": "127.0.0.1", "scheduler_kwargs": {"dashboard": False}}
    with LocalCluster(**settings, **private) as cluster, Client(cluster, set_as_default=False) as client:
        for scheduler in (client, cluster, client):
            before = cluster.scheduler.n_tasks
            result = linksim.run("paper", trials=6, changes={"design.method": "epa"}, scheduler=scheduler)
            np.testing.assert_array_equal(result["aircomp_mse"], local["aircomp_mse"])
            assert cluster.scheduler.n_tasks > before
    for scheduler, words in ((client, "client is closed"), (8786, "needs an address")):
        with pytest.raises(linksim.InputError, match=words):
            linksim.run("paper", trials=2, scheduler=scheduler)
