"""Settings for all tests, and the names that the docstrings' examples may use."""

import gc
import os
import random

import autoray
import numpy as np
import pennylane as qml
import pytest
from hypothesis import HealthCheck, settings

import pennylane_esd

# JAX compiles each small step of a test by itself, and takes long to optimise those.
os.environ.setdefault("JAX_DISABLE_MOST_OPTIMIZATIONS", "1")

settings.register_profile(
    "seeded",
    derandomize=True,
    database=None,
    deadline=None,
    max_examples=25,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")


def _einsum(indices, *operands, **options):
    """``default.mixed`` forms KρK† in one loop over all indices: a tenth of the tests' time."""
    if len(operands) == 3 and np.size(operands[0]) * np.size(operands[1]) > 2**11:
        options["optimize"] = ["einsum_path", (0, 1), (0, 1)]
    return np.einsum(indices, *operands, **options)


autoray.register_function("numpy", "einsum", _einsum)


def pytest_collection_finish():
    """The collector would visit the frameworks' objects again and again: a sixth of the time."""
    gc.freeze()
    gc.set_threshold(20_000, 20, 20)


@pytest.fixture(autouse=True)
def _same_draws_in_every_run(request, monkeypatch):
    """A generator without a seed still draws anew at each call, but follows the test's name."""
    entropy = random.Random(request.node.nodeid)
    monkeypatch.setattr(np.random.bit_generator, "randbits", entropy.getrandbits)
    np.random.seed(entropy.getrandbits(32))  # noqa: NPY002 - devices take their seeds from it


@pytest.fixture(autouse=True, scope="session")
def _doctest_names(doctest_namespace):
    public = {name: getattr(pennylane_esd, name) for name in pennylane_esd.__all__}
    doctest_namespace.update(public, np=np, qml=qml)
