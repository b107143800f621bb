"""Settings for all tests, and the names that the docstrings' examples may use."""

import numpy as np
import pennylane as qml
import pytest
from hypothesis import HealthCheck, settings

import pennylane_esd

settings.register_profile(
    "seeded",
    derandomize=True,
    database=None,
    deadline=None,
    max_examples=25,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")


@pytest.fixture(autouse=True, scope="session")
def _doctest_names(doctest_namespace):
    public = {name: getattr(pennylane_esd, name) for name in pennylane_esd.__all__}
    doctest_namespace.update(public, np=np, qml=qml)
