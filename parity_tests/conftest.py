import os

import pytest

from ccagfa.parity import missing_r
from parity_tests.cases import LiveR


def _require(package, *switches):
    if problem := missing_r(package=package):
        if any(os.environ.get(switch) == "1" for switch in switches):
            pytest.fail(problem, pytrace=False)
        pytest.skip(problem)


@pytest.fixture
def base_r():
    _require(None, "CCAGFA_REQUIRE_R", "CCAGFA_REQUIRE_BASE_R")


@pytest.fixture
def r():
    _require("CCAGFA", "CCAGFA_REQUIRE_R")
    return LiveR()
