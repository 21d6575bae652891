"""What only a process of its own can show."""

import signal
import subprocess
import sys

import pytest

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
