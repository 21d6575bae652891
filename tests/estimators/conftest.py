import pytest

from ccagfa import GroupFactorAnalysis
from tests.estimators.synthetic import arrays, frames


@pytest.fixture(scope="session")
def plain_model():
    return GroupFactorAnalysis().fit(arrays())


@pytest.fixture(scope="session")
def labelled_model():
    return GroupFactorAnalysis().fit(frames())
