import os
import tempfile

from hypothesis import HealthCheck, settings

settings.register_profile(
    "quick",
    max_examples=25,
    derandomize=True,
    deadline=None,
    database=None,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("quick")


def pytest_configure(config):
    """Commands that the tests start share one fresh compilation cache, not the user's."""
    import jax  # noqa: F401  (first, so that this process itself keeps none)

    if "PYTEST_XDIST_WORKER" not in os.environ:
        cache = tempfile.TemporaryDirectory(prefix="jaxdtaf-tests-")
        config.add_cleanup(cache.cleanup)
        os.environ["XDG_CACHE_HOME"] = cache.name
        os.environ.pop("JAX_COMPILATION_CACHE_DIR", None)
