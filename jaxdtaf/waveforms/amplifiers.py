"""Power amplifiers with no memory."""

import math
import warnings
from typing import Any, ClassVar

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxdtaf.errors import InputError, JaxdtafWarning, parse_number, real_number
from jaxdtaf.waveforms.parameters import Value, as_value
from jaxdtaf.waveforms.stages import Stage, is_traced

TINY_POWER = 1e-10  # under which the gain is constant, or a limiter would amplify rounding errors
NEPERS_PER_DB = math.log(10) / 20
BACKOFFS, SMOOTHNESS = (-60, 60), (0.1, 1000)
# In dB for each dB of input, at the low end of a table. A gain's slope is near 0, and an output
# power's near 1; between these two, either is likely.
GAIN_SLOPE, OUTPUT_SLOPE = 0.3, 0.6
FIRST_SHARE = 0.2  # of a table's span, over which that slope is taken, so that noise averages out
EXAMPLES = "rapp:2:-10 (smoothness, and back-off in dB), limiter, limiter:3 or a table"


class Amplifier(Stage):
    """A gain and a phase that depend on the power of each sample.

    The input back-off is the power at which the amplifier saturates, over the mean power of the
    pulse's body. Under 0 dB, it is driven into saturation.

    Args:
        model: One of these:

            - "rapp:P:BACKOFF": Rapp's model, y = x/(1 + |x/s|^(2P))^(1/(2P)), which saturates at s.
            - "limiter": a hard limiter, y = x/|x|. "limiter:BACKOFF" only clips the magnitude at s.
            - A measured table, with a row (input power in dB, gain in dB, phase in degrees) for
              each rising power. Beyond its last row the output stays saturated.
        smoothness, backoff_db: P and the back-off as numbers, which may be traced.
        drive_db: The table's input power at the mean power of the pulse's body. 0 by default.

    Examples:
        >>> import jaxdtaf as jd
        >>> problem = jd.Problem(64, 6, 0, pulse="rrc:0.35", chain=[jd.Amplifier("limiter:0")])
        >>> round(float(abs(jd.waveform(jd.codes.p4(64), problem)).max()), 3)
        1.0
    """

    is_analogue: ClassVar[bool] = True
    kind: str = eqx.field(static=True)
    smoothness: Any
    backoff_db: Any
    drive_db: Any
    table: Any

    def __init__(
        self, model: Any, *, smoothness: Any = None, backoff_db: Any = None, drive_db: Any = None
    ) -> None:
        given = {"smoothness": smoothness, "backoff_db": backoff_db, "drive_db": drive_db}
        self.kind, *texts = (
            model.strip().lower().split(":") if isinstance(model, str) else ["table"]
        )
        defaults = _DEFAULTS.get(self.kind, {})
        if not defaults or len(texts) > len(defaults):
            raise InputError(f"The amplifier is {model!r}; give {EXAMPLES}.")
        if unused := [k for k, v in given.items() if v is not None and k not in defaults]:
            raise InputError(f"A {self.kind} amplifier has no {unused[0]}; leave that out.")
        numbers = (parse_number(f"A number in {model!r}", t.removesuffix("db")) for t in texts)
        values = defaults | dict(zip(defaults, numbers, strict=False))
        values |= {name: value for name, value in given.items() if value is not None}
        self.smoothness = _number("Rapp's smoothness P", values.get("smoothness"), *SMOOTHNESS)
        self.backoff_db = _number("The back-off in dB", values.get("backoff_db"), *BACKOFFS)
        self.drive_db = _number("The drive in dB", values.get("drive_db"))
        self.table = _checked(model, self.drive_db) if self.kind == "table" else None

    def __call__(self, samples: Array, rate: int) -> Array:
        log_power = jnp.log(jnp.maximum(samples.real**2 + samples.imag**2, TINY_POWER))
        if self.table is not None:
            power = log_power / (2 * NEPERS_PER_DB) + self.drive_db
            inputs, gains, phases = jnp.asarray(self.table, power.dtype).T
            gain = jnp.interp(power, inputs, gains) - gains[0] - jnp.maximum(power - inputs[-1], 0)
            turn = jnp.deg2rad(jnp.interp(power, inputs, phases))
            return samples * jnp.exp(NEPERS_PER_DB * gain + 1j * turn)
        if self.backoff_db is None:
            return samples * jnp.exp(-log_power / 2)
        excess = log_power - 2 * NEPERS_PER_DB * self.backoff_db
        if self.smoothness is None:
            return samples * jnp.exp(-jnp.maximum(excess, 0) / 2)
        return samples * jnp.exp(
            -jnp.logaddexp(0, self.smoothness * excess) / (2 * self.smoothness)
        )

    def periodic(self, samples: Array, rate: int) -> Array:
        return self(samples, rate)

    @property
    def parameters(self) -> dict[str, Value]:  # type: ignore[override]
        """The `model`, which is a name or a table, and the numbers that go with it."""
        values = {"model": self.kind if self.table is None else self.table}
        values |= {name: getattr(self, name) for name in _DEFAULTS[self.kind]}
        return {name: as_value(value) for name, value in values.items() if value is not None}

    def arguments(self) -> dict[str, Any]:
        """The arguments that make it again, as values that JSON can hold."""
        numbers = {name: getattr(self, name) for name in _DEFAULTS[self.kind]}
        model = self.kind if self.table is None else np.asarray(self.table).tolist()
        return {"model": model} | {k: float(v) for k, v in numbers.items() if v is not None}

    def __str__(self) -> str:
        if self.table is not None or is_traced(self):
            return f"amplifier {self.kind}"
        return ":".join(
            [f"amplifier {self.kind}", *(f"{v:g}" for v in list(self.arguments().values())[1:])]
        )


_DEFAULTS: dict[str, dict[str, Any]] = {
    "rapp": {"smoothness": 2.0, "backoff_db": 0.0},
    "limiter": {"backoff_db": None},
    "table": {"drive_db": 0.0},
}


def is_amplifier_name(text: str) -> bool:
    """Whether this starts as the name of a model does."""
    return text.strip().lower().split(":")[0] in ("rapp", "limiter")


def first_slope(inputs: np.ndarray, levels: np.ndarray) -> float:
    """The slope of levels in dB against the input power, where that is lowest."""
    order = inputs.argsort()
    inputs, levels = inputs[order] - inputs.min(), levels[order]
    if not inputs[-1] > 0:
        return 0.0
    end = inputs.searchsorted(FIRST_SHARE * inputs[-1])
    return float((levels[end] - levels[0]) / inputs[end])


def _number(name: str, value: Any, *limits: float) -> Any:
    """As an array, which Equinox differentiates where it would pass over a float."""
    is_ready = value is None or is_traced(value)
    return value if is_ready else np.asarray(real_number(name, value, *limits))


def _checked(rows: Any, drive_db: Any) -> Any:
    if is_traced(rows):
        return jnp.asarray(rows)
    try:
        table = np.array(rows, float)
    except (TypeError, ValueError):
        table = np.zeros(0)
    if (
        table.ndim != 2
        or len(table) < 2
        or table.shape[1] not in (2, 3)
        or not np.isfinite(table).all()
    ):
        raise InputError(
            f"The amplifier is {rows!r:.60}; give {EXAMPLES}. A table has two or more rows of "
            "finite numbers: the input power in dB, the gain in dB, and any phase in degrees."
        )
    table = table[::-1] if (np.diff(table[:, 0]) < 0).all() else table
    if (bad := np.flatnonzero(np.diff(table[:, 0]) <= 0)).size:
        raise InputError(
            f"The amplifier's table is not monotonic in input power: {table[bad[0] + 1, 0]:g} dB "
            f"follows {table[bad[0], 0]:g}. Sort its rows, and keep one for each power."
        )
    low, high = table[[0, -1], 0]
    if not (is_traced(drive_db) or low <= drive_db <= high):
        raise InputError(
            f"The amplifier's table runs from {low:g} to {high:g} dB of input power, and the drive "
            f"is {drive_db:g}; give the mean input power on that scale with --drive (drive_db=)."
        )
    if (slope := first_slope(table[:, 0], table[:, 1])) >= OUTPUT_SLOPE:
        warnings.warn(
            f"The gain in the amplifier's table rises by {slope:.2f} dB for each dB of input, as "
            "an output power does. If it is one, subtract the input power from it.",
            JaxdtafWarning,
            stacklevel=4,
        )
    table = np.pad(table, ((0, 0), (0, 3 - table.shape[1])))
    table[:, 2] = np.unwrap(table[:, 2], period=360)
    return table
