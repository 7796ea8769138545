import os
import subprocess
import sys

import pytest
from command import ROOT

from linksim._simd.lanes import WIDTH

KERNEL_TESTS = "waveform/test_ofdm.py", "channel/test_propagation.py", "sensing/test_estimator.py", "aircomp"


@pytest.mark.long
@pytest.mark.skipif(WIDTH == 8, reason="all tests run with eight lanes here")
def test_the_kernels_pass_their_tests_on_a_processor_without_avx512():
    environment = os.environ | {"NUMBA_CPU_NAME": "haswell", "NUMBA_CPU_FEATURES": "+avx2,+fma"}
    width = [sys.executable, "-c", "from linksim._simd.lanes import WIDTH; assert WIDTH == 8"]
    subprocess.run(width, env=environment, check=True)
    command = [
        sys.executable,
        "-m",
        "pytest",
        "-qx",
        "-p",
        "no:cacheprovider",
        *(f"tests/{name}" for name in KERNEL_TESTS),
    ]
    done = subprocess.run(command, cwd=ROOT, env=environment, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout


@pytest.mark.long
def test_a_generic_build_has_eight_lanes_on_any_host_and_each_width_its_own_cache_entry(tmp_path):
    code = (
        "from linksim._simd.lanes import WIDTH; from linksim.blocks import precode; precode([[1]], [1]); print(WIDTH)"
    )
    environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path), "NUMBA_CPU_NAME": "generic"}
    assert (
        int(subprocess.run([sys.executable, "-c", code], env=environment, check=True, capture_output=True).stdout) == 8
    )
    assert [path.name.split("_")[-2] for path in tmp_path.rglob("*.nbi")] == ["8"]
