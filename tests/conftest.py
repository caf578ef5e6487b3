import gc
import os
import tempfile

import pytest
from hypothesis import HealthCheck, settings

settings.register_profile(
    "quick",
    max_examples=25,
    derandomize=True,
    deadline=None,
    database=None,
    phases=["explicit", "generate"],  # shrinking a failure that runs a solver takes minutes
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("quick")
gc.set_threshold(100_000)  # tracing makes so many objects that collecting them slows the tests

# These must be set before NumPy and JAX are imported, and the tests' own processes inherit them.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # idle threads spin on the other tests' cores
os.environ.setdefault("JAX_TRACEBACK_IN_LOCATIONS_LIMIT", "0")  # only profilers read those


def pytest_configure(config):
    """All the tests' processes share one fresh compilation cache, and leave the user's alone.

    JAXDTAF_TEST_CACHE may name a folder that keeps the kernels from one run to the next.
    """
    config.addinivalue_line("markers", "clears_caches: it makes JAX forget every kernel")
    if "PYTEST_XDIST_WORKER" not in os.environ:
        cache = tempfile.TemporaryDirectory(prefix="jaxdtaf-tests-")
        config.add_cleanup(cache.cleanup)
        os.environ["JAX_COMPILATION_CACHE_DIR"] = os.environ.get("JAXDTAF_TEST_CACHE", cache.name)
        os.environ["JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS"] = "0.05"


def pytest_collection_modifyitems(items):
    """A test that clears JAX's caches goes first, while no other test's kernels are in them."""
    items.sort(key=lambda item: "clears_caches" not in item.keywords)


def pytest_collection_finish():
    gc.freeze()  # what the imports have made stays, so no collection need go through it


def pytest_unconfigure():
    gc.collect()
    gc.freeze()  # or pytest goes through all that is left five more times


@pytest.fixture
def brief_polish(monkeypatch):
    """For a test that needs a polished code, but not the last tenths of a dB."""
    from tests import shortcuts

    shortcuts.hurry_polish(monkeypatch)


@pytest.fixture
def no_warm_start(monkeypatch):
    """For a test of a design through a chain that need not start from its linear part."""
    from tests import shortcuts

    shortcuts.skip_warm_start(monkeypatch)
