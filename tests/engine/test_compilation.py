"""The cache of compiled kernels, on a toy package in fresh processes."""

import os
import subprocess
import sys

import pytest

CALLEE = "from ccagfa._jit import kernel\n\n@kernel\ndef constant():\n    return {}\n"
CALLER = """
from callee import constant
from ccagfa._jit import kernel

@kernel
def twice():
    return 2 * constant()

print(twice())
"""


@pytest.fixture
def run(tmp_path):
    (tmp_path / "caller.py").write_text(CALLER)

    def run(value, **variables):
        (tmp_path / "callee.py").write_text(CALLEE.format(value))
        done = subprocess.run(
            [sys.executable, "-B", str(tmp_path / "caller.py")],
            env=os.environ | variables,
            capture_output=True,
            text=True,
            check=True,
        )
        return int(done.stdout), "compiling" in done.stderr

    return run


def test_compiles_once_and_again_after_an_edit_to_a_callee(run):
    assert [run(1), run(1), run(21)] == [(2, True), (2, False), (42, True)]


def test_works_and_says_so_where_no_cache_can_be_written(run, tmp_path):
    blocked = tmp_path / "__pycache__"
    blocked.write_text("a file, where Numba wants folders")
    nowhere = {name: str(blocked / "x") for name in ("XDG_CACHE_HOME", "HOME", "NUMBA_CACHE_DIR")}
    assert run(1, **nowhere) == (2, True)
