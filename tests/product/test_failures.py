"""Whatever goes wrong, a job ends soon, with a true message and no traceback."""

import multiprocessing
import os
import signal
import subprocess
import sys
from pathlib import Path

import pytest
from command import linksim_command, start, wait_until

import linksim
from linksim._base.cores import usable_cores

# It stands for a long kernel: compiled code that lets other threads run, and hears no signal itself.
STUCK = """
import ctypes, pathlib, signal

def design(problem):
    signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGINT, signal.SIGTERM])
    pathlib.Path("began").touch()
    ctypes.CDLL(None).sleep(300)
"""


@pytest.mark.long
@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_a_signal_stops_a_command_inside_one_long_step_which_is_not_silent(tmp_path, number):
    (tmp_path / "stuck.py").write_text(STUCK)
    job = start("run", "paper", "--designer", "stuck.py:design", cwd=tmp_path)
    wait_until((tmp_path / "began").exists, job)
    if number == signal.SIGINT:
        assert "s so far" in next(line for line in job.stderr if "Compiling" not in line)
    job.send_signal(number)
    errors = job.communicate(timeout=60)[1]
    assert (job.returncode, errors.count("Interrupted"), "Traceback" in errors) == (128 + number, 1, False)


@pytest.mark.long
@pytest.mark.skipif(sys.platform != "linux", reason="it finds the workers in /proc")
def test_a_killed_worker(tmp_path):
    job = start("run", "paper", "--trials", 10**6, "--workers", 2, "--out", "o", cwd=tmp_path)
    wait_until(lambda: any((tmp_path / "o.partial").glob("*.npz")), job)
    children = [pid for file in Path(f"/proc/{job.pid}/task").glob("*/children") for pid in file.read_text().split()]
    os.kill(
        next(int(pid) for pid in children if b"tracker" not in Path(f"/proc/{pid}/cmdline").read_bytes()),
        signal.SIGKILL,
    )
    errors = job.communicate(timeout=60)[1]
    assert (job.returncode, "Traceback" in errors) == (2, False) and "A worker process died" in errors
    assert any((tmp_path / "o.partial").glob("*.npz"))


@pytest.mark.long
@pytest.mark.parametrize("failing_call", [1, 40])
def test_exhausted_memory(tmp_path, failing_call):
    (tmp_path / "greedy.py").write_text(
        "import numpy as np\ncalls = []\ndef design(problem):\n    calls.append(1)\n"
        f"    return np.empty(2**57) if len(calls) == {failing_call} else problem.response.conj() / 10\n"
    )
    done = linksim_command("run", "paper", "--designer", "greedy.py:design", "--trials", 300, cwd=tmp_path, expect=2)
    assert "not enough memory" in done.stderr


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("seed = " + "[" * 5000 + "]" * 5000, "nested"),
        ("seed = " + "[" * 300 + "]" * 300, "nested"),
        ("[" + "a." * 3000 + "a]\nb = 1", "nested"),
        ("seed = " + "9" * 5000, "not valid TOML"),
        ('[uplink]\nfile = "a\\u0000b"', "null character"),
        ("description = '\x1b[2J'", "not valid TOML"),
    ],
    ids=range(6),
)
def test_absurd_scenario_files(tmp_path, text, words):
    (tmp_path / "s.toml").write_text(text)
    with pytest.raises(linksim.InputError, match=words):
        linksim.run(tmp_path / "s.toml")


@pytest.mark.parametrize(
    ("setting", "words"),
    [
        ("seed=" + "[" * 5000, "nested"),
        ("uplink" + ".a" * 3000 + "=1", "nested"),
        ("description=caf\udce9", "not UTF-8"),
        ("uplink.\x1b[2Jtaps=3", r"\x1b[2J"),
    ],
    ids=range(4),
)
def test_absurd_flags(tmp_path, setting, words):
    errors = linksim_command("run", "paper", "--set", setting, cwd=tmp_path, expect=2).stderr
    assert words in errors and "\x1b" not in errors


def test_control_characters_in_a_description_are_kept_and_never_obeyed(tmp_path):
    text = "a\x00b\x1b[2J"
    linksim.run("paper", tmp_path, changes={"description": text}, trials=1)
    assert linksim.load(tmp_path).scenario.description == text
    assert r"a\x00b\x1b[2J" in (tmp_path / "report.html").read_text("utf-8")


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"ofdm.subcarriers": 4096, "uplink.taps": 4096, "uplink.doppler_hz": 5}, "49,152 paths"),
        (
            {"ofdm.symbols": 60000, "impairments.amplifier_backoff_db": 3, "impairments.oversampling": 16},
            "oversampling",
        ),
    ],
)
def test_the_size_limits_count_doppler_paths_and_oversampling(changes, words):
    with pytest.raises(linksim.InputError, match=f"{words}.*past the limit"):
        linksim.run("paper", changes=changes)


def mse_of(seed):
    return linksim.run("paper", trials=900, seed=seed, workers=2).summary["aircomp"]["mse"]["value"]


@pytest.mark.long
def test_a_run_inside_a_pool():
    with multiprocessing.get_context("fork").Pool(1) as pool:
        assert pool.map(mse_of, [3]) == [mse_of(3)]


@pytest.mark.parametrize(
    ("groups", "files", "most"),
    [
        ("0::/a/b", {"a/cpu.max": "50000 100000", "a/b/cpu.max": "max 100000"}, 1),
        ("0::/", {"cpu.max": "250000 100000"}, 3),
        (
            "3:cpu,cpuacct:/docker/x",
            {"cpu,cpuacct/cpu.cfs_quota_us": "200000", "cpu,cpuacct/cpu.cfs_period_us": "100000"},
            2,
        ),
        ("3:cpuacct,cpu:/", {"cpu,cpuacct/cpu.cfs_quota_us": "200000", "cpu,cpuacct/cpu.cfs_period_us": "100000"}, 2),
        ("3:cpu:/", {"cpu/cpu.cfs_quota_us": "-1", "cpu/cpu.cfs_period_us": "100000"}, 64),
    ],
)
def test_a_containers_cpu_quota_limits_the_workers(tmp_path, monkeypatch, groups, files, most):
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: range(64), raising=False)
    for name, text in {"proc/self/cgroup": groups, **{f"sys/fs/cgroup/{n}": t for n, t in files.items()}}.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text + "\n")
    assert usable_cores(tmp_path) == most


@pytest.mark.long
def test_ctrl_c_reaches_a_python_caller_inside_a_long_design():
    code = """
import ctypes, os, signal, linksim, linksim._link.planning.design as stage

def stuck(*_, **__):
    signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGINT])
    os.kill(os.getpid(), signal.SIGINT)
    ctypes.CDLL(None).sleep(300)

stage.solve = stuck
signal.signal(signal.SIGINT, signal.default_int_handler)  # a test run in the background starts with it ignored
try:
    linksim.design("paper", changes={"devices.count": 128}, trials=1)
except KeyboardInterrupt:
    print("stopped")
"""
    assert (
        subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, timeout=100).stdout == "stopped\n"
    )
