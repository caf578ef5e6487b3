"""Which of JAX's devices do the work."""

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from typing import Any

import jax

WITH_DOUBLE_PRECISION = ("cpu", "gpu", "cuda", "rocm")  # platforms; not TPUs, nor Apple's GPUs
ASSUMED_MEMORY = 4e9  # bytes, of a device that does not say


def devices() -> list[Any]:
    """All the local ones; or only one that has been made the default, as in a sweep's worker."""
    chosen = jax.config.jax_default_device  # type: ignore[attr-defined]
    if chosen is None:
        return jax.local_devices()
    return jax.local_devices(backend=chosen) if isinstance(chosen, str) else [chosen]


def is_accelerator() -> bool:
    """Whether they are anything but CPUs."""
    return devices()[0].platform != "cpu"


def device_memory() -> float:
    """The bytes that each has."""
    return (devices()[0].memory_stats() or {}).get("bytes_limit", ASSUMED_MEMORY)


def device_name() -> str:
    """Such as "cpu:0", or "gpu:0-3 (NVIDIA A100)"."""
    first, *others = found = devices()
    kind = f" ({first.device_kind})" * (first.device_kind != first.platform)
    return f"{first.platform}:{first.id}{f'-{found[-1].id}' * bool(others)}{kind}"


@contextmanager
def double_precision() -> Iterator[None]:
    """Inside this block JAX works in double precision, on the CPU if the device has none."""
    with ExitStack() as stack:
        if devices()[0].platform not in WITH_DOUBLE_PRECISION:
            stack.enter_context(jax.default_device(jax.local_devices(backend="cpu")[0]))
        stack.enter_context(jax.enable_x64())
        yield
