"""Imports, signals, threads and forks."""

import signal
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

from ccagfa import rnorm, set_seed

DATA = """
import sys
import ccagfa
from benchmarks.workloads import WORKLOADS
Y = dict(zip("ab", WORKLOADS["cca"].split()[0]))
ccagfa.set_seed(1)
"""
EVERY_FUNCTION = """
model = ccagfa.CCAtrim(ccagfa.CCAexperiment(Y, 5, {"verbose": 0}, 2))
ccagfa.CCApred([1, 0], Y, model, True), ccagfa.CCAsample(model, 2), ccagfa.CCAcorr(Y, model)
print(sorted({"sklearn", "pandas", "matplotlib", "rpy2"} & set(sys.modules)))
"""
ENDLESS_FIT = """
import signal
signal.signal(signal.SIGINT, signal.default_int_handler)  # a background job starts without it
opts = {"iter.crit": 0, "iter.max": 1e9, "dropK": False, "rotate": False, "verbose": 0}
expected = ccagfa.GFA(Y, 4, {**opts, "iter.max": 5}).cost
try:
    signal.signal(signal.SIGALRM, lambda *_: print("fitting", flush=True))
    signal.setitimer(signal.ITIMER_REAL, 0.2)
    ccagfa.GFA(Y, 4, opts)
except KeyboardInterrupt:
    ccagfa.set_seed(1)
    print("stopped", (ccagfa.GFA(Y, 4, {**opts, "iter.max": 5}).cost == expected).all())
"""
FORKS = """
import os
from ccagfa import rnorm, set_seed
rnorm(1)
for worker in range(4):
    if worker == 2:
        set_seed(1)
    if os.fork() == 0:
        print(rnorm(1)[0], flush=True)
        os._exit(0)
    os.wait()
"""


def test_the_r_named_functions_load_no_heavy_package(pytestconfig):
    command = [sys.executable, "-c", DATA + EVERY_FUNCTION]
    assert subprocess.check_output(command, cwd=pytestconfig.rootpath, text=True).strip() == "[]"


@pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX signals")
def test_ctrl_c_stops_a_fit_and_the_next_one_works(pytestconfig):
    command = [sys.executable, "-c", DATA + ENDLESS_FIT]
    child = subprocess.Popen(command, cwd=pytestconfig.rootpath, stdout=subprocess.PIPE, text=True)
    try:
        assert child.stdout.readline() == "fitting\n"
        child.send_signal(signal.SIGINT)
        assert child.communicate(timeout=120)[0] == "stopped True\n"
    finally:
        child.kill()


def test_threads_never_draw_the_same_numbers():
    set_seed(1)
    expected = rnorm(20 * 50_000)
    set_seed(1)
    with ThreadPoolExecutor(4) as pool:
        drawn = np.concatenate(list(pool.map(rnorm, [50_000] * 20)))
    np.testing.assert_array_equal(np.sort(drawn), np.sort(expected))


@pytest.mark.skipif(sys.platform == "win32", reason="needs fork")
def test_forked_workers_share_their_draws_only_after_a_seed():
    draws = subprocess.check_output([sys.executable, "-c", FORKS], text=True).split()
    assert draws[0] != draws[1]
    assert draws[2] == draws[3]
