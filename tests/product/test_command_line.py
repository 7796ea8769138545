import re
import subprocess
import sys

import h5py
import pytest
import xarray
from command import in_own_process, linksim_command, strict_json

import linksim
from linksim._cli.flags import parse_changes, parse_values


def test_run_writes_three_whole_files(tmp_path):
    text = "<script>alert(1)</script> [red] $x^$"
    flags = (
        "--trials",
        3,
        "--save",
        "design,samples",
        "--set",
        f"description={text}",
        "--set",
        "radar.noise_dbm=-inf",
        "--json",
    )
    done = in_own_process("run", "paper", "--out", "a/b", *flags, cwd=tmp_path)
    out = tmp_path / "a" / "b"
    assert sorted(path.name for path in (tmp_path / "a").rglob("*")) == [
        "b",
        "report.html",
        "results.h5",
        "summary.json",
    ]
    assert strict_json(done.stdout) == strict_json((out / "summary.json").read_text("utf-8"))

    page = (out / "report.html").read_text("utf-8")
    assert "<script>" not in page
    assert "&lt;script&gt;" in page
    assert all(link.startswith("data:") for link in re.findall(r'(?:src|href)="([^"]*)"', page))
    assert (
        page.index('class="verdict')
        < page.index("Range-Doppler map")
        < page.index("Power per")
        < page.index("Convergence")
    )

    with xarray.open_dataset(out / "results.h5", engine="h5netcdf") as data:
        assert data["data"].dims == ("trial", "device", "symbol", "subcarrier")
        assert data["range_estimate_m"].dims == ("trial", "device", "target")
        assert data["radar_samples"].dtype == "complex64"
        assert data["subcarrier"].values[[0, -1]].tolist() == [-32, 31]
        assert all(v.attrs["units"] and v.attrs["description"] for v in data.variables.values())
        xarray.testing.assert_equal(data, linksim.load(out).to_xarray())
    linksim_command("run", out / "results.h5", "--out", "again", cwd=tmp_path)
    assert linksim.load(tmp_path / "again").summary == linksim.load(out).summary | {"changes": {}}


def test_a_failed_run_leaves_earlier_output_and_other_files_alone(tmp_path):
    (tmp_path / "notes.txt").write_text("mine")
    linksim.run("paper", tmp_path, trials=2)
    before = {file.name: file.read_bytes() for file in tmp_path.iterdir()}
    with pytest.raises(linksim.InputError):
        linksim.run("paper", tmp_path, trials=2, designer=lambda problem: None)
    assert {file.name: file.read_bytes() for file in tmp_path.iterdir()} == before
    assert len(before) == 4


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("run paper --set radar.noise=1", "radar.noise_dbm"),
        ("run paper --set radar.noise_dbm", "KEY=VALUE"),
        ("run paper --trails 3", "--trials"),
        ("run paper --workers 0", "--workers"),
        ("run paper --save sample", "samples"),
        ("run missing.toml", "missing.toml"),
        ("run paper --estimator nowhere.py:f", "nowhere.py"),
        ("sweep paper --over seed", "KEY=VALUE"),
        ("info nothing.h5", "no such file"),
    ],
)
def test_bad_input_exits_2_with_a_message_on_standard_error(tmp_path, arguments, message):
    done = linksim_command(*arguments.split(), cwd=tmp_path, expect=2)
    assert message in re.sub(r"\x1b\[[\d;]*m", "", done.stderr)
    assert not done.stdout
    assert not list(tmp_path.iterdir())


@pytest.mark.long
def test_unmet_requirements_exit_1(tmp_path):
    flags = "--set", "radar.echo_paths=3", "--snr-db", "10", "--trials", 60, "--json"
    assert not strict_json(linksim_command("validate", "noise-only", *flags, cwd=tmp_path, expect=1).stdout)["passed"]
    flags = "--set", "design.max_velocity_mse_m2s2=0.1", "--trials", 60
    assert "best reachable" in linksim_command("calibrate", "noise-only", *flags, cwd=tmp_path, expect=1).stdout


def test_init_writes_a_copy_that_means_the_same_and_never_overwrites(tmp_path):
    linksim_command("init", "street", cwd=tmp_path)
    assert linksim.load_scenario(tmp_path / "street.toml") == linksim.load_scenario("street")
    assert "phase_noise_linewidth_hz" in (tmp_path / "street.toml").read_text("utf-8")
    assert "exists" in linksim_command("init", "street", cwd=tmp_path, expect=2).stderr


def test_design_writes_transceivers_and_a_certificate_only(tmp_path):
    linksim.design("paper", tmp_path / "d.h5", trials=2)
    with h5py.File(tmp_path / "d.h5") as file:
        assert {"precoder", "aggregator", "aircomp_mse_lower_bound", "power_dual"} <= set(file)
        assert "aircomp_mse" not in file
    assert linksim.info(tmp_path / "d.h5", verify=2)["verification"]["identical"]


def test_help_imports_nothing_heavy():
    code = "import sys, linksim._cli.main; assert not {'numpy', 'numba', 'pydantic'} & set(sys.modules)"
    subprocess.run([sys.executable, "-c", code], check=True)


def test_an_interrupt_that_lands_in_a_finaliser_still_stops_the_command():
    code = """
import signal, time, linksim._cli.main as cli

class Finalised:
    def __del__(self):
        signal.raise_signal(signal.SIGINT)

cli.app = lambda **_: (bool(Finalised()), time.sleep(0.5), time.sleep(5))
cli.main()
"""
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True)
    assert (done.returncode, "Traceback" in done.stderr, "Interrupted" in done.stderr) == (130, False, True)


def test_values_on_the_command_line():
    assert parse_changes(["a=epa", "b=[1, 2]", "c=-inf", "d=my file.npy", "e=.5"]) == {
        "a": "epa", "b": [1, 2], "c": float("-inf"), "d": "my file.npy", "e": 0.5,
    }  # fmt: skip
    assert parse_values("", "epa,two-phase") == ["epa", "two-phase"]
    assert parse_values("", "[0,1],[2,3]") == [[0, 1], [2, 3]]
    assert parse_values("", "0:0.3:0.1") == [0, 0.1, 0.2, 0.3]
    assert parse_values("", "10:20:5") == [10, 15, 20]


def test_results_in_a_notebook():
    from matplotlib import pyplot
    from matplotlib.axes import Axes

    result = linksim.run("paper", trials=3)
    assert "<table>" in result._repr_html_()
    assert "Range error" in repr(result)
    assert result.to_xarray()["range_m"].attrs["units"] == "m"
    for name in [name for name in dir(result) if name.startswith("plot_") and "track" not in name]:
        ax = getattr(result, name)()
        assert isinstance(ax, Axes)
        assert ax.has_data()
    pyplot.close("all")
    with pytest.raises(KeyError, match='save="samples"'):
        result["radar_samples"]
