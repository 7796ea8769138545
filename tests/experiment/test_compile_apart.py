"""A kernel that is not in the cache is compiled by another process, or else by the caller."""

import os
import subprocess
import sys

import pytest

MODULE = """
from linksim._base.compile_apart import compiled_apart
from linksim._base.jit import kernel

@compiled_apart
@kernel()
def double(value):
    return 2 * value
"""
PROGRAM = "import own; print(own.double(2), own.double(0.25), sum(own.double.__wrapped__.stats.cache_hits.values()))"


@pytest.mark.parametrize(("preamble", "loaded"), [("", "2"), ("import sys; sys.executable += '-gone'; ", "0")])
def test_who_compiles(tmp_path, preamble, loaded):
    (tmp_path / "own.py").write_text(MODULE)
    environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path / "cache")}
    printed = subprocess.check_output(
        [sys.executable, "-c", preamble + PROGRAM], cwd=tmp_path, env=environment, text=True
    )
    assert printed.split() == ["4", "0.5", loaded]
