"""What starting R does to the process."""

import subprocess
import sys

SCRIPT = """
import os
from ccagfa.parity import missing_r
before = os.environ.get("LD_LIBRARY_PATH")
print(missing_r(package=None), os.environ.get("LD_LIBRARY_PATH") == before)
"""


def test_starting_r_leaves_the_library_path_for_child_processes(base_r):
    printed = subprocess.check_output([sys.executable, "-c", SCRIPT], text=True)
    assert printed.split() == ["None", "True"]
