"""What the user says of the bench: its rates, its carrier and the region."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from jaxdtaf.bench.sent import Sent, read_sent
from jaxdtaf.codes import MAX_CODES
from jaxdtaf.errors import InputError, whole_number
from jaxdtaf.io.atomic import PathLike
from jaxdtaf.io.blocks import Recording
from jaxdtaf.io.limits import MAX_SAMPLES
from jaxdtaf.io.options import Options
from jaxdtaf.io.read import in_hertz
from jaxdtaf.problem.units import Quantity, parse_quantity


@dataclass(frozen=True, kw_only=True)
class Setup:
    """What the user says of the bench. These are the arguments of `measure`, with rates in Hz."""

    sample_rate: float | None = None
    sent_rate: float | None = None
    chip_rate: float | None = None
    carrier: float | None = None
    carrier_offset: float = 0.0
    conjugate: bool = False
    allow_clipping: bool = False
    margin: int | None = None
    region: Mapping[str, Any] = field(default_factory=dict)

    @classmethod
    def of(
        cls,
        *,
        sample_rate: Quantity | None,
        sent_rate: Quantity | None,
        chip_rate: Quantity | None,
        carrier: Quantity | None,
        carrier_offset: Quantity | None,
        **others: Any,
    ) -> "Setup":
        """The setup for frequencies that may have units."""
        return cls(
            sample_rate=in_hertz("The sample rate", sample_rate),
            sent_rate=in_hertz("The rate of what was sent", sent_rate),
            chip_rate=in_hertz("The chip rate", chip_rate),
            carrier=parse_quantity("The carrier", carrier or 0, "frequency") or None,
            carrier_offset=parse_quantity("The carrier offset", carrier_offset or 0, "frequency"),
            **others,
        )

    def __post_init__(self) -> None:
        if self.margin is not None:
            whole_number("The margin", self.margin, 0, MAX_SAMPLES // 4)

    def read(self, path: PathLike, recording: Recording, options: Options | None = None) -> Sent:
        """What a file says was sent."""
        rate = self.sent_rate or self.sample_rate or recording.sample_rate
        carrier = self.carrier and abs(self.carrier)
        return read_sent(path, options, sample_rate=rate, carrier=carrier)

    def settled(self, sent: Sent, recording: Recording) -> Sent:
        """What was sent, at its own rate and with a row for each pulse that is kept apart."""
        if sent.design is not None and sent.design.noise_floor_db is not None:
            raise InputError(
                "That result holds a measured average, which is not what the converter sends; "
                "give the design that was sent, and any new taps with --filter (filter=)."
            )
        sent = replace(sent, is_periodic=self.region.get("periodic", sent.is_periodic))
        intervals: Any = self.region.get("pri", self.region.get("prf"))
        is_staggered = np.size(intervals) > 1 or "," in str(intervals)
        sent = sent.without_gaps(is_staggered=is_staggered).without_padding()
        if self.carrier and sent.design is None:
            sent = sent.off_carrier(self.carrier, self.sent_rate or self.rate_of(recording))
        sent = sent.at_rates(self.sent_rate, self.chip_rate, self.rate_of(recording))
        if (pulses := self.region.get("train")) and not (sent.design and sent.design.problem.train):
            sent = sent.as_train(whole_number("The number of pulses P", pulses, 1, MAX_CODES))
        return sent

    def rate_of(self, recording: Recording) -> float | None:
        """The recording's sample rate in hertz, if it is stated."""
        return self.sample_rate or recording.sample_rate

    def nominals(self, sent: Sent, recording: Recording) -> list[float]:
        """The frequencies at which the pulses may lie, in cycles per recorded sample."""
        rate, carrier = self.rate_of(recording) or sent.sample_rate, self.carrier or sent.carrier
        if rate is None and (self.carrier or self.carrier_offset):
            raise InputError(
                f"A carrier needs the sample rate of {recording.name}; give --sample-rate "
                "(sample_rate=)."
            )
        found = [0.0] if not (recording.is_real and sent.rows.imag.any()) else []
        if rate is None:
            return found
        if carrier and recording.is_real:
            alias = (carrier / rate + 0.5) % 1 - 0.5
            found += [-alias if self.conjugate else alias] * (alias != 0)
        elif carrier:
            tuned = carrier - (recording.centre or 0)
            found += [tuned / rate, -tuned / rate] * (0 < abs(tuned) < rate / 2)
        return [each + self.carrier_offset / rate for each in found]
