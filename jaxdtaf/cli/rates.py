"""What the converter's rate, `design --sample-rate`, says of the chips and their samples."""

import math
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

from jaxdtaf.cli.options import Region, Writing
from jaxdtaf.cli.terminal import say
from jaxdtaf.errors import InputError, whole_number
from jaxdtaf.problem.units import parse_quantity

if TYPE_CHECKING:
    from jaxdtaf.cli.sources import Source
    from jaxdtaf.problem import Problem

WHOLE_RATIO = 1e-9  # relative: a suggested rate is printed to more digits than this


@dataclass(frozen=True)
class ConverterRate:
    """A converter's rate, and what else is known of the design before its flags are completed.

    Attributes:
        hertz: The samples a second.
        source: The code that the design starts from, if any.
        length: The chips, if they are stated.
        has_duration: Whether a duration sets the length, so that a band stands in for a chip rate.
    """

    hertz: float
    source: "Source | None" = None
    length: int | None = None
    has_duration: bool = False

    def settle(self, region: Region, writing: Writing, format: str) -> tuple[Region, Writing]:
        """The flags with the chip rate and the samples a chip that come to this rate.

        Bare rectangular chips are designed as chips, and each is repeated in the file.
        """
        if self._is_shaped(region):
            if writing.samples_per_chip != 1:
                raise InputError(
                    "--repeat would write the samples at another rate than --sample-rate; "
                    "keep one of them."
                )
            return self._shaped(region), writing
        stated = region.pulse_rate or (writing.samples_per_chip > 1 and writing.samples_per_chip)
        count = self._count(region, stated or None, 1, (1, math.inf))
        region = replace(region, chip_rate=self._chip_rate(region, count), pulse_rate=None)
        if format not in ("npz", "hex") and not writing.phase_unit:
            return region, replace(writing, samples_per_chip=count)
        if count > 1:
            say(f"Note: this file holds chips; export --repeat {count} writes their samples.")
        return region, writing

    @property
    def _base(self) -> "Problem | None":
        return self.source.design.problem if self.source and self.source.design else None

    def _is_shaped(self, region: Region) -> bool:
        base, has_pulse = self._base, region.pulse not in (None, "none", "rect")
        is_kept = base and (base.chain or (base.pulse and region.pulse is None))
        is_chirp = self.source and self.source.is_named_chirp and region.fm is None
        is_fine = region.wideband or region.receive_response not in (None, "none")
        return bool(region.has_chain or has_pulse or is_kept or is_chirp or is_fine)

    def _shaped(self, region: Region) -> Region:
        from jaxdtaf.waveforms.pulses import MAX_RATE

        base, usual = self._base, region.sample_rate_of(self._base)
        least = 1 if usual == 1 else 2  # fewer cannot show a pulse or a sweep
        count = self._count(region, region.pulse_rate, usual, (least, MAX_RATE))
        region = replace(region, chip_rate=self._chip_rate(region, count))
        if count == usual and (base or region.pulse is None):
            return region
        pulse = region.pulse
        if pulse is None and not region.fm and base and base.pulse:
            if (pulse := base.pulse.name) is None:
                raise InputError(
                    f"The result's pulse is given at {usual} samples a chip, and this rate has "
                    f"{count}; give one at that rate with --pulse."
                )
        elif pulse is None and not (region.has_chain or base or self.source):
            pulse = "rect"
        return replace(region, pulse=pulse, pulse_rate=count)

    def _known_chip_rate(self, region: Region) -> float | None:
        """The flags' chip rate; or the start's, unless the samples a chip take its place."""
        if region.chip_rate or region.pulse_rate or self.source is None:
            return region.frequencies["chip_rate"]
        base = self._base
        return base.radar.chip_rate if base and base.radar else self.source.scales["chip_rate"]

    def _chip_rate(self, region: Region, count: int) -> str:
        known = self._known_chip_rate(region)
        if known is None:
            say(
                f"At {count} sample{'s' * (count > 1)} a chip, the chip rate is "
                f"{self.hertz / count:.10g} Hz."
            )
        return repr(self.hertz / count)

    def _count(
        self, region: Region, stated: int | None, usual: int, limits: tuple[int, float]
    ) -> int:
        """The samples a chip."""
        if stated is not None:
            whole_number("The number of samples a chip (--pulse-rate)", stated, 1)
        if (chip_rate := self._known_chip_rate(region)) is not None:
            count = self._whole_ratio(chip_rate, limits)
            if stated not in (None, count):
                raise InputError(
                    f"A sample rate of {self.hertz:g} Hz is {count} samples a chip at this chip "
                    f"rate, not {stated}; give two of --sample-rate, --chip-rate and --pulse-rate "
                    "(or --repeat)."
                )
            return count
        if stated is not None or not (self.has_duration and region.has_band_in_hertz):
            return stated or usual
        # The slowest chips that still sweep the whole band.
        band = parse_quantity("The bandwidth", region.max_bandwidth or "", "frequency")
        if not 0 < limits[0] * band <= self.hertz * (1 + WHOLE_RATIO):
            raise InputError(
                f"A sample rate of {self.hertz:g} Hz cannot show a band of {band:g} Hz; give a "
                f"band over 0, and a rate of at least {limits[0]} times that."
            )
        return int(min(self.hertz / band * (1 + WHOLE_RATIO), limits[1]))

    def _whole_ratio(self, chip_rate: float, limits: tuple[int, float]) -> int:
        ratio, (least, most) = self.hertz / chip_rate, limits
        if abs(round(ratio) / ratio - 1) < WHOLE_RATIO and least <= round(ratio) <= most:
            return round(ratio)
        counts = sorted({int(min(max(each(ratio), least), most)) for each in (int, math.ceil)})
        choices = []
        for count in counts:
            choice = f"--chip-rate {self.hertz / count:.12g}"
            if self.length and (length := round(self.length * ratio / count)) != self.length:
                choice += f" (-N {length} keeps the duration)"
            choices.append(choice)
        rates = " or ".join(f"{count * chip_rate:.12g}" for count in counts)
        span = f"from {least} to {most}" if most < math.inf else f"of at least {least}"
        raise InputError(
            f"A sample rate of {self.hertz:.10g} Hz is {ratio:.10g} samples a chip, and a design "
            f"needs a whole number {span}. Give {' or '.join(choices)}, or --sample-rate {rates}."
        )
