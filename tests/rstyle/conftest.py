import pandas as pd
import pytest

from benchmarks.workloads import Workload
from ccagfa import GFA, set_seed


@pytest.fixture(autouse=True)
def _seeded():
    set_seed(1)


@pytest.fixture
def Y():
    return Workload(30, (5, 4), 3, 0).split(seed=3, n_test=1)[0]


@pytest.fixture
def three():
    return Workload(30, (4, 6, 5), 4, 0).split(seed=3, n_test=1)[0]


@pytest.fixture
def opts():
    return {"verbose": 0, "rotate": False}


@pytest.fixture
def model(Y, opts):
    return GFA(Y, 5, opts)


@pytest.fixture
def frames(Y):
    return {
        name: pd.DataFrame(y).add_prefix(name[0]).add_prefix("s", axis=0)
        for name, y in zip(("genes", "lipids"), Y, strict=True)
    }
