"""The integrated sidelobe level at the worst Doppler of the interval, as a JAX function."""

from functools import partial

import jax
import jax.numpy as jnp
from jax import Array, lax
from jaxtyping import Float

from jaxdtaf.ambiguity.kernels import blockwise, keeping_digits
from jaxdtaf.ambiguity.locating import TINY_POWER, Band, CutArrays, located
from jaxdtaf.ambiguity.peak import checked_rows, highest
from jaxdtaf.ambiguity.sending import between_samples
from jaxdtaf.codes import CodeLike
from jaxdtaf.errors import InputError
from jaxdtaf.problem import Problem
from jaxdtaf.problem.cuts import cuts_of


@keeping_digits
def isl_db(
    code: CodeLike, problem: Problem | None = None, *, weighted: bool = True
) -> Float[Array, "*batch"]:
    """The integrated sidelobe level (ISL) in dB, at the worst Doppler of the problem's interval.

    It is the energy at the region's delays of both signs, over that of the main lobe at zero
    Doppler. A set's is that of its worst receiver. It works under `jit`, `vmap` and `grad`, and
    gradients reach a filter, the pulse's samples and the stages' parameters. Derivatives hold the
    worst Doppler fixed, which is exact for the first. In double precision it is within 0.001 dB of
    the level that `evaluate` proves, but it is no proof. Stretched echoes are refused.

    Args:
        code: Complex chips of shape (..., N), or (..., K, N) for a set or a train; the samples
            that `waveform` gives; a `Filtered`; or a `Design`, whose problem is then the default.
        problem: The region and the transmitter. Under `jit` it may be static, or an argument.
        weighted: Whether the problem's weights count, as they do in a design.

    Examples:
        >>> import jaxdtaf as jd
        >>> round(float(jd.isl_db(jd.codes.barker(13), jd.Problem(13, 12, 0))), 2)
        -11.49
    """
    problem, sent, received, batch = checked_rows(code, problem, "isl")
    cuts = cuts_of(problem).at_corners
    if (region := cuts.integrated) is None:
        raise InputError(
            "The ISL is a sum over the region's lags, and this problem has only zones; give it "
            "max_lag= or lags=."
        )
    lobe = cuts.main_lobe_cuts.select(cuts.is_inside(cuts.main_lobe_cuts))
    sent, received = between_samples(sent, received, [region, lobe])
    arrays = (CutArrays.of(block, weighted, sent.real.dtype) for block in (region, lobe))
    return highest(_levels_db(sent, received, *arrays, Band.of(region)), batch)


@partial(jax.jit, static_argnames="band")
def _levels_db(
    sent: Array, received: Array, region: CutArrays, lobe: CutArrays, band: Band
) -> Array:
    codes, dtype = sent.shape[1], sent.real.dtype

    def of_receivers(cuts: CutArrays, powers: Array) -> Array:
        return jax.ops.segment_sum(powers, cuts.pairs[cuts.pair, 1], codes)

    def level(rows: tuple[Array, Array]) -> Array:
        def energies(cuts: CutArrays, doppler: Array) -> Array:
            values = cuts.values(*rows, doppler[None], band)
            return of_receivers(cuts, values.real**2 + values.imag**2)

        main = energies(lobe, jnp.zeros((), dtype))
        fixed_rows, fixed_main = lax.stop_gradient((rows, main))
        worst, doppler, _ = located(
            *fixed_rows, region, band, lambda powers: of_receivers(region, powers) / fixed_main
        )
        return 10 * jnp.log10((energies(region, doppler) / main)[worst, 0] + TINY_POWER)

    return blockwise(level, (sent, received), region.size(sent.shape[-1]))
