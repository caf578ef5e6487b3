"""Running one compiled function on equal batches of starts, over all devices or all cores."""

import math
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from functools import cache
from typing import Any

import jax
import numpy as np
from jax.sharding import Mesh, PartitionSpec

from jaxdtaf.compiling import chain_options
from jaxdtaf.devices import devices, is_accelerator
from jaxdtaf.limits import cores

MAX_DEFAULT_SHARDS = 8  # more would leave too few rounds for the search to learn from its minima

Task = Callable[[Any, Any], Any]
"""task(shared, starts) -> results. In `starts` and the results, the last axis is the batch."""


@dataclass(frozen=True)
class ChainTask:
    """A task that is compiled with `chain_options`."""

    task: Task

    def __call__(self, shared: object, starts: object) -> object:
        return self.task(shared, starts)


def default_shards() -> int:
    """How many batches run at once: one for each device or, on a lone CPU device, for each core."""
    if len(devices()) > 1 or is_accelerator():
        return len(devices())
    # Two even on one core, so that small machines agree on the code that a seed gives.
    return min(max(cores(), 2), MAX_DEFAULT_SHARDS)


def run_batches(task: Task, shared: Any, starts: Any, batch: int, *, first: bool = False) -> Any:
    """Apply `task` to each `batch` of columns of the arrays in `starts`, and join the results.

    A batch has the same shape wherever it runs, so the results do not depend on the devices.
    Set `first` on a task's first call: the batches then run in turn, so that it is traced once.
    """
    count = jax.tree.leaves(starts)[0].shape[-1] // batch
    used = math.ceil(count / math.ceil(count / len(own := devices())))  # as few turns as can be
    compiled, width = _compile(task, tuple(own[:used])), used * batch

    def call(offset: int) -> Any:
        places = np.arange(offset, offset + width) % (count * batch)  # spare devices repeat a batch
        columns = jax.tree.map(lambda array: array.take(places, axis=-1), starts)
        with jax.enable_x64(False), jax.default_device(own[0]):
            return jax.device_get(compiled(shared, columns))

    offsets = range(0, count * batch, width)
    if used > 1 or count == 1 or first:
        results = [call(offset) for offset in offsets]
    else:
        # XLA leaves operations this small on one core, but runs separate calls side by side.
        pool = ThreadPoolExecutor(min(count, default_shards()))
        try:
            results = list(pool.map(call, offsets))
        finally:
            pool.shutdown(cancel_futures=True)
    return jax.tree.map(lambda *parts: np.concatenate(parts, -1)[..., : count * batch], *results)


@cache
def _compile(task: Task, used: tuple[Any, ...]) -> Task:
    options = None
    if isinstance(task, ChainTask):
        task, options = task.task, chain_options()
    if len(used) == 1:
        return jax.jit(task, compiler_options=options)
    mesh = Mesh(np.array(used), "starts")

    def by_start(array: Any) -> PartitionSpec:
        return PartitionSpec(*[None] * (array.ndim - 1), "starts")

    def sharded(shared: Any, starts: Any) -> Any:
        inputs = PartitionSpec(), jax.tree.map(by_start, starts)
        outputs = jax.tree.map(by_start, jax.eval_shape(task, shared, starts))
        return jax.shard_map(task, mesh=mesh, in_specs=inputs, out_specs=outputs, check_vma=False)(
            shared, starts
        )

    return jax.jit(sharded, compiler_options=options)
