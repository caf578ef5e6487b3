"""A code or a sampled waveform as a command got it, and its problem."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import jaxdtaf as jd
from jaxdtaf.cli.options import Region
from jaxdtaf.errors import InputError

if TYPE_CHECKING:
    from jaxdtaf.waveforms.interpolation import Interpolation


@dataclass(frozen=True)
class Source:
    """A code as a command got it.

    Attributes:
        scales: The chip rate and the carrier that its file states.
        samples_per_chip: That of a sampled waveform, whose samples `code` then holds.
        interpolation, margin: Those of such a waveform, as in `Problem`.
        main_lobe: Where that ends in chips, if the file shows it.
        start: The sample of its file at which it starts, after any silence.
    """

    name: str
    code: Any
    design: "jd.Design | None"
    description: str
    scales: dict[str, Any]
    filter: Any = None
    notes: tuple[str, ...] = ()
    samples_per_chip: float | None = None
    interpolation: "Interpolation | None" = None
    margin: int = 0
    main_lobe: float | None = None
    start: int = 0

    @property
    def dimensions(self) -> dict[str, Any]:
        """The arguments of `Problem` that the numbers of chips and taps settle."""
        from jaxdtaf.proof.evaluation import dimensions

        pair, stored = jd.Filtered(self.code, self.filter), getattr(self.design, "problem", None)
        return dimensions(pair, self.samples_per_chip, self.margin, stored)

    @property
    def length(self) -> int:
        return self.dimensions["length"]

    @property
    def whole(self) -> Any:
        """The design, unless it has another filter or only one of its codes; or else the chips."""
        design = self.design
        is_whole = design and design.code.shape == self.code.shape and design.filter is self.filter
        return design if is_whole else jd.Filtered(self.code, self.filter)

    def problem(self, region: Region, fallback: "jd.Problem | None" = None) -> "jd.Problem":
        """The region of the flags, with a result's own, or `fallback`, for what they leave open."""
        base, sizes = self.design.problem if self.design else fallback, self.dimensions
        if region.codes not in (None, count := sizes["codes"]):
            raise InputError(
                f"{self.name} was read as {count} code{'s' * (count > 1)}, but --codes is "
                f"{region.codes}; leave that out, and read a matrix with --set rows or columns."
            )
        if self.whole is self.design:
            sizes.pop("taps", None)  # a waveform's are rounded up to whole chips
        if base is not None and self.filter is None and not region.taps:
            base = base.matched()
        if self.samples_per_chip is not None:
            sizes |= self._sampling(base, region)
        elif base is not None and base.samples_per_chip is not None:
            sizes |= {"samples_per_chip": None, "min_delay": max(1, base.min_delay)}
        return region.problem(base, self.scales, **sizes)

    def _sampling(self, base: "jd.Problem | None", region: Region) -> dict[str, Any]:
        """The other arguments of `Problem` that a sampled waveform settles."""
        from jaxdtaf.proof.evaluation import first_null

        found: dict[str, Any] = {"interpolation": self.interpolation, "margin": self.margin}
        if base is not None and self.design and base.interpolation == self.interpolation:
            return found
        if base is not None and base.is_shaped and not self.design:  # its main lobe is the lender's
            return found | {"pulse": None, "chain": (), "min_delay": base.min_delay}
        periodic = bool(base and base.periodic) if region.periodic is None else region.periodic
        null = first_null(jd.Filtered(self.code, self.filter), self.interpolation, periodic)
        return found | {"min_delay": self.main_lobe or null / (self.samples_per_chip or 1)}
