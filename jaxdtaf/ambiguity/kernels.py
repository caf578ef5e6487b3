"""The discrete-time ambiguity function as pure JAX kernels.

Every kernel takes codes of shape (..., N), follows their dtype, and works under `jit`, `vmap`
and `grad`. Long lists of lags or Dopplers go through in blocks, so memory stays bounded.
"""

from collections.abc import Callable
from functools import partial, wraps
from typing import Any, ParamSpec

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.core import Tracer
from jaxtyping import ArrayLike, Complex, Float
from scipy.fft import next_fast_len

from jaxdtaf.codes import CodeLike
from jaxdtaf.devices import double_precision
from jaxdtaf.errors import InputError, whole_number
from jaxdtaf.limits import BLOCK
from jaxdtaf.link.timing import Timing

FFT_COST = 128  # lags, or Doppler bins, that a matrix product handles in the time of one FFT


Arguments = ParamSpec("Arguments")


def keeping_digits(kernel: Callable[Arguments, Array]) -> Callable[Arguments, Array]:
    """Work in double precision on a code that has it, even where JAX is set to single.

    JAX would round the chips first, which buries every sidelobe under about −130 dB. Here only
    the answer is rounded. Inside `jit`, `vmap` or `grad`, the precision is the caller's.
    """

    @wraps(kernel)
    def call(*args: Any, **options: Any) -> Array:
        code = args[0] if args else options.get("code", options.get("first"))
        code = getattr(code, "code", code)
        # Under `jit`, even a sum of constants is traced.
        traced = (
            isinstance(leaf, Tracer) for leaf in jax.tree.leaves((args, options, jnp.add(0, 0)))
        )
        single = getattr(code, "dtype", None) in (np.float32, np.complex64)
        if single or jax.dtypes.canonicalize_dtype(float) == np.float64 or any(traced):
            return kernel(*args, **options)
        with double_precision():
            exact = np.asarray(kernel(*args, **options))
        if np.iscomplexobj(exact):
            return jnp.asarray(exact.astype(np.complex64))
        rounded = exact.astype(np.float32)  # a peak, which must not rise over its proven bound
        return jnp.asarray(np.where(rounded > exact, np.nextafter(rounded, np.float32(0)), rounded))

    return call


def dtaf(code: ArrayLike, lags: Any, dopplers: Any) -> Complex[Array, "*batch lags dopplers"]:
    """The aperiodic DTAF A(l, f) = Σ_n x[n+l]·conj(x[n])·exp(−j2πfn), not normalised.

    Args:
        code: x, of shape (..., N).
        lags: Whole lags l of either sign. A is 0 for |l| ≥ N.
        dopplers: f in cycles per chip.

    Returns:
        An array of shape (..., *lags.shape, *dopplers.shape).

    Examples:
        >>> import jaxdtaf as jd
        >>> abs(jd.dtaf(jd.codes.barker(5), [0, 1, 2], 0.0)).round().tolist()
        [5.0, 0.0, 1.0]
    """
    return cross_dtaf(code, code, lags, dopplers)


def daf(
    code: ArrayLike, lags: Any, bins: Any, *, grid: int | None = None
) -> Complex[Array, "*batch lags bins"]:
    """The DAF: the DTAF at the Dopplers k/M, for whole `bins` k and M = `grid` (N by default)."""
    return cross_daf(code, code, lags, bins, grid=grid)


@keeping_digits
def cross_dtaf(
    first: ArrayLike, second: ArrayLike, lags: Any, dopplers: Any, *, periodic: bool = False
) -> Complex[Array, "*batch lags dopplers"]:
    """The cross-ambiguity Σ_n u[n+l]·conj(v[n])·exp(−j2πfn) of u = `first` and v = `second`.

    The two broadcast, so `cross_dtaf(codes[:, None], codes[None], ...)` gives every pair of a
    set. If `periodic`, which is static under `jit`, n + l is taken modulo N.
    """
    (u, v, batch), lags = _paired(first, second), _whole(lags)
    dopplers = jnp.asarray(dopplers, u.real.dtype)
    values = _dtaf(u, v, lags.ravel(), dopplers.ravel(), bool(periodic))
    return values.reshape(batch + lags.shape + dopplers.shape)


@keeping_digits
def cross_daf(
    first: ArrayLike,
    second: ArrayLike,
    lags: Any,
    bins: Any,
    *,
    grid: int | None = None,
    periodic: bool = False,
) -> Complex[Array, "*batch lags bins"]:
    """`cross_dtaf` at the Dopplers k/M, for whole `bins` k and M = `grid` (N by default)."""
    (u, v, batch), lags, bins = _paired(first, second), _whole(lags), _whole(bins)
    length = u.shape[-1]
    grid = length if grid is None else whole_number("The grid M", grid, 1)
    if bins.size * length <= FFT_COST * max(grid, length):
        dopplers = bins.ravel().astype(u.real.dtype) / grid
        values = _dtaf(u, v, lags.ravel(), dopplers, bool(periodic))
    else:
        values = _daf_by_fft(u, v, lags.ravel(), bins.ravel(), grid, bool(periodic))
    return values.reshape(batch + lags.shape + bins.shape)


@keeping_digits
def grid_peak(code: ArrayLike, lags: Any, dopplers: Any) -> Float[Array, "*batch"]:
    """The largest |A(l, f)| at the given points, over the code's energy: an amplitude ratio.

    On a dense grid this checks a proven level from below. It is never itself a bound.
    On chips of single precision, or traced in it, it has errors of about 1e-7 of the energy.
    """
    x = as_complex(code)
    dopplers = jnp.asarray(dopplers, x.real.dtype).ravel()
    peak = _grid_peak(x.reshape(-1, x.shape[-1]), _whole(lags).ravel(), dopplers)
    return peak.reshape(x.shape[:-1])


def train_dtaf(
    u: Any, v: Any, lags: Any, dopplers: Any, train: Timing, *, periodic: bool
) -> Complex[Array, "*batch lags dopplers"]:
    """`cross_dtaf` of rows that hold a train's pulses, which are added with their weights."""
    each = cross_dtaf(
        train.split(u), train.split(train.weighted(v)), lags, dopplers, periodic=periodic
    )
    turns = jnp.exp(-2j * np.pi * jnp.outer(train.starts.astype(each.real.dtype), dopplers))
    return jnp.einsum("...plf,pf->...lf", each, turns, precision="highest")


def lag_product(u: Array, v: Array, lag: Array, cyclic: bool = False) -> Complex[Array, " chips"]:
    """h[n] = u[n+l]·conj(v[n]). Outside its N chips u is 0, or repeats if it is `cyclic`."""
    length = u.shape[0]
    if cyclic:
        return jnp.roll(u, -lag) * v.conj()
    late = jax.lax.dynamic_slice(jnp.pad(u, length), [_clip(lag, length) + length], [length])
    return late * v.conj()


def tone(frequency: Float[Array, ""], length: int) -> Complex[Array, " chips"]:
    """exp(−j2πfn) for n = 0..N−1."""
    return jnp.exp(-2j * jnp.pi * frequency * jnp.arange(length, dtype=frequency.dtype))


def blockwise(function: Callable[[Any], Array], items: Any, size: int) -> Array:
    """`vmap` in equal blocks of about BLOCK / size items, which `grad` recomputes, not stores."""
    count = len(jax.tree.leaves(items)[0])
    blocks = -(-count // max(1, BLOCK // max(size, 1)))
    if blocks <= 1:
        return jax.vmap(function)(items)
    # Repeating items to fill the last block spares a second compilation for the remainder.
    index = np.resize(np.arange(count), (blocks, -(-count // blocks)))
    stacked = jax.tree.map(lambda leaf: jnp.asarray(leaf)[index], items)
    values = jax.lax.map(jax.checkpoint(jax.vmap(function)), stacked)
    return values.reshape(-1, *values.shape[2:])[:count]


@partial(jax.jit, static_argnames="cyclic")
def _dtaf(first: Array, second: Array, lags: Array, dopplers: Array, cyclic: bool = False) -> Array:
    length = first.shape[1]

    def by_product(pair: tuple[Array, Array]) -> Array:
        products = jax.vmap(partial(lag_product, *pair, cyclic=cyclic))(lags)
        column = lambda f: jnp.dot(products, tone(f, length), precision="highest")  # noqa: E731
        return blockwise(column, dopplers, length).T

    def by_correlation(pair: tuple[Array, Array]) -> Array:
        size = length if cyclic else next_fast_len(2 * length)
        spectrum = jnp.fft.fft(pair[0], size)

        def column(f: Array) -> Array:
            values = jnp.fft.ifft(spectrum * jnp.fft.fft(pair[1] * tone(-f, length), size).conj())
            if cyclic:
                return values[lags % length]
            return jnp.where(jnp.abs(lags) < length, values[_clip(lags, length)], 0)

        return blockwise(column, dopplers, 2 * size).T

    if lags.size <= FFT_COST and lags.size * length <= 4 * BLOCK:
        return blockwise(by_product, (first, second), lags.size * max(length, dopplers.size))
    return blockwise(by_correlation, (first, second), 4 * length * dopplers.size)


@partial(jax.jit, static_argnames=("grid", "cyclic"))
def _daf_by_fft(
    first: Array, second: Array, lags: Array, bins: Array, grid: int, cyclic: bool
) -> Array:
    length = first.shape[1]

    def cut(pair: tuple[Array, Array], lag: Array) -> Array:
        padded = jnp.pad(lag_product(*pair, lag, cyclic), (0, -length % grid))
        return jnp.fft.fft(padded.reshape(-1, grid).sum(0))[bins % grid]

    size = length + grid
    return blockwise(
        lambda pair: blockwise(partial(cut, pair), lags, size), (first, second), size * lags.size
    )


@jax.jit
def _grid_peak(codes: Array, lags: Array, dopplers: Array) -> Array:
    size = lags.size + 4 * codes.shape[1]

    def peak(x: Array) -> Array:
        columns = blockwise(
            lambda f: jnp.abs(_dtaf(x[None], x[None], lags, f[None])).max(), dopplers, size
        )
        return columns.max() / jnp.sum(x.real**2 + x.imag**2)

    return blockwise(peak, codes, lags.size * max(codes.shape[1], dopplers.size))


def _clip(lags: Array, length: int) -> Array:
    return jnp.clip(lags, -length, length)


def as_complex(code: CodeLike) -> Array:
    x = jnp.asarray(getattr(code, "code", code))
    if x.ndim == 0 or x.shape[-1] == 0:
        raise InputError(f"The code has shape {x.shape}; put its chips along the last axis.")
    return x.astype(jnp.result_type(x, 1j))


def _paired(first: Any, second: Any) -> tuple[Array, Array, tuple[int, ...]]:
    """Two matrices of one dtype with a row for each pair, and the shape of the pairs."""
    u, v = as_complex(first), as_complex(second)
    try:
        shape = np.broadcast_shapes(u.shape, v.shape)
    except ValueError:
        shape = ()
    if not shape or u.shape[-1] != v.shape[-1]:
        raise InputError(
            f"The codes have the shapes {u.shape} and {v.shape}; give them one length, "
            "and other axes that broadcast."
        )
    dtype = jnp.result_type(u, v)
    u, v = (jnp.broadcast_to(x.astype(dtype), shape).reshape(-1, shape[-1]) for x in (u, v))
    return u, v, shape[:-1]


def _whole(values: Any) -> Array:
    array = jnp.asarray(values)
    if array.size and not jnp.issubdtype(array.dtype, jnp.integer):
        raise InputError(
            f"Lags and bins are whole numbers, not {array.dtype}; "
            "pass integers, or use ctaf for fractional delays."
        )
    return array.astype(int)
