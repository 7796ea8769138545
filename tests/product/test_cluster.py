import json
import subprocess
import sys

import numpy as np
import pytest
from command import assert_same_arrays, start, wait_until

import linksim


@pytest.fixture(scope="module")
def cluster(tmp_path_factory):
    """A scheduler and two workers, each a process of its own on 127.0.0.1."""
    folder, processes = tmp_path_factory.mktemp("cluster"), []
    local = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]

    def launch(*arguments):
        command = [sys.executable, "-m", "dask", *arguments, *local]
        processes.append(subprocess.Popen(command, cwd=folder, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL))

    try:
        launch("scheduler", "--port", "0", "--scheduler-file", "scheduler.json")
        file = folder / "scheduler.json"
        wait_until(lambda: file.exists() and file.read_text().rstrip().endswith("}"), processes[0])
        address = json.loads(file.read_text())["address"]
        for _ in range(2):
            launch("worker", address, "--nthreads", "1", "--no-nanny")
        from distributed import Client

        with Client(address, set_as_default=False) as client:
            client.wait_for_workers(2, timeout=120)
        yield address, processes[1:]
    finally:
        for process in processes:
            process.kill()
            process.wait()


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
