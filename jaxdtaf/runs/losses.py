"""The user's own loss: a JAX function of a code, which a run minimises and ranks by."""

import math
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.extend.core import ClosedJaxpr, jaxpr_as_fun
from jaxtyping import Complex, Float

from jaxdtaf.codes import Filtered
from jaxdtaf.devices import double_precision
from jaxdtaf.errors import InputError
from jaxdtaf.problem import Problem

Batch = Complex[Array, "batch *entries"]
WORST = float(np.finfo(np.float32).max)  # stands for a loss that is not finite, as JSON has none


class Loss:
    """A function of the complex chips, or of a `Filtered` where a filter is designed with them.

    It is traced at once, in the search's single precision and in the polish's double one. So any
    fault shows before the work begins, and the values that it reads stay as they were then.
    """

    def __init__(self, function: Callable[[Any], Any], problem: Problem) -> None:
        if not callable(function):
            raise InputError(
                f"The loss is {function!r:.60}; give a function of the code. For a filter's loss "
                "of SNR, give the problem max_loss_db."
            )
        self.function, rng = function, np.random.default_rng(0)
        self._shapes = [problem.shape, *[problem.filter_shape or ()] * bool(problem.taps)]
        self._traces = {
            np.dtype(dtype): self._traced(dtype) for dtype in (np.complex128, np.complex64)
        }
        self._compiled = jax.jit(self._of_one)
        self._check_gradient()
        trial = Filtered(*(np.exp(2j * np.pi * rng.random(shape)) for shape in self._shapes))
        if self.value(trial) == WORST:
            raise InputError(
                "The loss of a random code is not finite; make it finite for any code."
            )

    @property
    def name(self) -> str:
        """What a checkpoint knows the function by."""
        return getattr(self.function, "__qualname__", type(self.function).__name__)

    def batched(self, chips: Batch, taps: Batch | None) -> Float[Array, " batch"]:
        """The loss of each code of a batch, under JAX's transformations."""
        return jax.vmap(self._of_one)(chips, taps)

    def value(self, pair: Filtered) -> float:
        """The loss of one code, in double precision."""
        with double_precision():
            value = float(self._compiled(pair.code, pair.filter))
        return value if math.isfinite(value) else WORST

    def _of_one(self, chips: Array, taps: Array | None) -> Array:
        arrays = (x.reshape(shape) for x, shape in zip((chips, taps), self._shapes, strict=False))  # type: ignore[union-attr]
        return jaxpr_as_fun(self._traces[chips.dtype])(*arrays)[0]

    def _check_gradient(self) -> None:
        arrays = [jax.ShapeDtypeStruct(shape, np.complex64) for shape in self._shapes]
        try:
            with jax.enable_x64(False):
                jax.eval_shape(jax.grad(lambda both: self._of_one(*both)), (*arrays, None)[:2])
        except (TypeError, ValueError, NotImplementedError) as error:
            raise InputError(
                f"JAX cannot differentiate the loss ({str(error).splitlines()[0]:.200}); use "
                "jax.numpy's functions, and lax.scan for loops."
            ) from error

    def _traced(self, dtype: type[np.complexfloating]) -> ClosedJaxpr:
        def checked(chips: Array, taps: Array | None = None) -> Array:
            value = jnp.asarray(self.function(chips if taps is None else Filtered(chips, taps)))  # type: ignore[arg-type]
            if value.size != 1 or not jnp.issubdtype(value.dtype, jnp.floating):
                raise InputError(
                    f"The loss gives {value.dtype} of the shape {value.shape}; return one real "
                    "number."
                )
            return value.reshape(()).astype(chips.real.dtype)

        arguments = [jax.ShapeDtypeStruct(shape, dtype) for shape in self._shapes]
        try:
            with jax.enable_x64(dtype is np.complex128):
                return _with_own_constants(jax.make_jaxpr(checked)(*arguments))
        except (jax.errors.JAXTypeError, jax.errors.JAXIndexError) as error:
            raise InputError(
                f"JAX cannot trace the loss ({type(error).__name__}); write it with jax.numpy, and "
                "with no float(), no NumPy function and no `if` on the code's values."
            ) from error


def _with_own_constants(closed: ClosedJaxpr) -> ClosedJaxpr:
    """JAX remembers the precision in which it has met a NumPy array, so each trace gets copies."""
    jaxpr = closed.jaxpr

    def copied(value: object) -> object:
        return _with_own_constants(value) if isinstance(value, ClosedJaxpr) else value

    equations = [
        each.replace(params={name: copied(value) for name, value in each.params.items()})
        if each.primitive.name in ("jit", "pjit")
        else each
        for each in jaxpr.eqns
    ]
    constants = [
        np.array(value, variable.aval.dtype) if isinstance(value, np.ndarray) else value  # type: ignore[attr-defined]
        for value, variable in zip(closed.consts, jaxpr.constvars, strict=True)
    ]
    return ClosedJaxpr(jaxpr.replace(eqns=equations), constants)
