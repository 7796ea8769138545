"""Running the command: in this process for what it says and writes, and in one of its own for signals and limits."""

import contextlib
import io
import json
import subprocess
import sys
import time
import warnings
from pathlib import Path
from unittest import mock

import h5py
import numpy as np
import pytest

from linksim._cli.main import app, explaining_faults

ROOT = Path(__file__).parent.parent
COMMAND = [sys.executable, "-m", "linksim"]


def linksim_command(*arguments, cwd, expect=0):
    stdout, stderr = io.StringIO(), io.StringIO()
    with (
        contextlib.chdir(cwd),
        contextlib.redirect_stdout(stdout),
        contextlib.redirect_stderr(stderr),
        warnings.catch_warnings(action="default"),
        mock.patch.object(sys, "path", list(sys.path)),
        pytest.raises(SystemExit) as ended,
        explaining_faults(),
    ):
        app([*map(str, arguments)], prog_name="linksim")
    assert ended.value.code == expect, stderr.getvalue()
    return subprocess.CompletedProcess(arguments, expect, stdout.getvalue(), stderr.getvalue())


def in_own_process(*arguments, cwd, expect=0, **options):
    done = subprocess.run(
        [*COMMAND, *map(str, arguments)], cwd=cwd, capture_output=True, text=True, timeout=400, **options
    )
    assert done.returncode == expect, done.stderr
    assert "Traceback" not in done.stderr
    return done


def start(*arguments, cwd):
    options = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True, "start_new_session": True}
    return subprocess.Popen([*COMMAND, *map(str, arguments)], cwd=cwd, **options)


def wait_until(condition, process=None):
    deadline = time.monotonic() + 300
    while not condition():
        assert time.monotonic() < deadline
        assert process is None or process.poll() is None, process.communicate()
        time.sleep(0.005)


def strict_json(text):
    def refuse(constant):
        raise ValueError(f"{constant} is not JSON")

    return json.loads(text, parse_constant=refuse)


def assert_same_arrays(first, second):
    with h5py.File(first) as one, h5py.File(second) as other:
        assert set(one) == set(other)
        for name in one:
            np.testing.assert_array_equal(one[name][()], other[name][()], err_msg=name)
