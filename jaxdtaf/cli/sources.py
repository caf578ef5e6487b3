"""A code or a sampled waveform as a command got it, and its problem."""

import json
import math
from dataclasses import dataclass, fields, replace
from typing import TYPE_CHECKING, Any

import jaxdtaf as jd
from jaxdtaf.cli.options import Region
from jaxdtaf.cli.transmitter import Transmitter
from jaxdtaf.errors import InputError
from jaxdtaf.io.limits import MAX_SAMPLES
from jaxdtaf.io.purpose import Purpose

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
        is_named_chirp: Whether it is a classic chirp, which is sent as FM by default.
        purpose: What its file says of the design that it came from.
        stated: The problem that its file states, if the chips are to go through its stages.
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
    is_named_chirp: bool = False
    purpose: Purpose = Purpose()  # noqa: RUF009
    stated: "jd.Problem | None" = None

    @property
    def dimensions(self) -> dict[str, Any]:
        """The arguments of `Problem` that the numbers of chips and taps settle."""
        from jaxdtaf.proof.evaluation import dimensions

        pair, stored = jd.Filtered(self.code, self.filter), getattr(self.design, "problem", None)
        found = dimensions(pair, self.samples_per_chip, self.margin, stored)
        if self.stated is not None and self.filter is not None:  # whose taps may be samples
            found["taps"] = self.stated.with_filter_of(self.filter.shape[-1]).taps
        return found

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
        if region.train or (region.train is None and base and base.train == sizes["codes"]):
            sizes["codes"] = region.codes or 1
        elif base is not None:
            sizes["train"] = None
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
        region = region.for_chirp() if self.is_named_chirp else region
        is_sampled = region.has_chain or (base and base.chain) or (region.periodic and region.pulse)
        if is_sampled and sizes.pop("taps", None) and not (region.taps or (base and base.taps)):
            sizes["taps"] = sizes["length"]  # until the chain says how many samples make a chip
        if self.stated is None:
            problem = self._for_filter(region.problem(base, self.scales, **sizes))
        else:
            problem = self._for_filter(self._as_stated(self.stated, region, base, sizes))
        is_open = region.min_delay is None and region.resolution is None
        return (
            self._from_first_null(problem)
            if self.is_named_chirp and region.fm and is_open
            else problem
        )

    def as_train(self, region: Region) -> "Source":
        """With a row for each pulse that the flags ask for, from a whole train or by repeating."""
        from jaxdtaf.codes import as_train
        from jaxdtaf.io.sampling import without_gaps

        if not region.train or region.train < 2 or self.filter is not None:
            return self
        code, words = self.code, ""
        interval = region.interval(getattr(self.design, "problem", None), self.scales) or 0
        interval *= self.samples_per_chip or 1
        is_whole = code.ndim == 1 and len(code) > (region.train - 1) * interval > 0
        if is_whole and self.margin:
            raise InputError(
                f"{self.name} is a whole train on a carrier, whose pulses ring into its gaps at "
                "baseband; give a channel or a file for each pulse, or I and Q."
            )
        if is_whole and not code.all():
            code = without_gaps(self.name, code, region.train, interval)
            words = f", cut into pulses every {interval:.10g} samples"
        elif code.ndim == 1 or len(code) != region.train:
            if region.train * code.shape[-1] > MAX_SAMPLES:
                raise InputError(
                    f"{region.train} pulses of {code.shape[-1]:,} samples come to over "
                    f"{MAX_SAMPLES:,}; lower --train, or take shorter pulses."
                )
            code, words = as_train(code, region.train), f", repeated to make {region.train} pulses"
        return replace(self, code=code, description=self.description + words)

    def as_code_for_fm(self, length: int | None, chip_rate: float | None) -> "Source":
        """The code whose FM follows this sampled chirp, in so many chips or at this chip rate."""
        from jaxdtaf.codes.chirps import from_samples

        samples, own = (
            self.code[..., self.margin : self.code.shape[-1] - self.margin],
            self.scales["chip_rate"],
        )
        seconds = own and samples.shape[-1] / (own * (self.samples_per_chip or 1))
        if length is None and seconds and chip_rate:
            length = round(seconds * chip_rate)
        code = from_samples(samples, length)
        scales = self.scales | {"chip_rate": seconds and len(code) / seconds}
        return Source(
            self.name, code, None, f"{self.description}, as FM of {len(code)} chips", scales
        )

    def with_stated_stages(self) -> "Source":
        """The chips of an exported design, to be sent through the stages that their file states."""
        try:
            stated = jd.Problem.from_dict(json.loads(self.purpose.problem))
        except (ValueError, TypeError, KeyError, AttributeError):  # evaluate says what is left out
            return self
        can_run = stated.stages and all(stage.can_run for stage in stated.stages)
        if not can_run or stated.length != self.code.shape[-1]:
            return self
        words = f"{self.description}; it states the stages {' + '.join(map(str, stated.stages))}"
        return replace(
            self, stated=stated, description=words, purpose=self.purpose._replace(stages="")
        )

    def _as_stated(
        self, stated: "jd.Problem", region: Region, base: "jd.Problem | None", sizes: dict[str, Any]
    ) -> "jd.Problem":
        """The problem with the stated stages, which the flags change as they do a result's."""
        chip_rate = region.frequencies["chip_rate"] or self.scales["chip_rate"]
        changes = region.stages(stated, chip_rate)
        sent = stated.unconstrained().replace(**changes)
        unset: dict[str, Any] = {
            each.name: each.default for each in fields(Transmitter) if each.name != "min_delay"
        }
        given = sizes | replace(region, **unset).arguments(base, self.scales)
        given |= {"pulse": sent.pulse, "chain": sent.chain}
        if region.resolution is None:
            given.setdefault("min_delay", sent.min_delay)
        return jd.Problem(**given) if base is None else base.replace(**given)

    def _for_filter(self, problem: "jd.Problem") -> "jd.Problem":
        from jaxdtaf.proof.evaluation import for_filter

        return for_filter(problem, jd.Filtered(self.code, self.filter))

    def _from_first_null(self, problem: "jd.Problem") -> "jd.Problem":
        from jaxdtaf.problem.cuts import cuts_of
        from jaxdtaf.proof.evaluation import first_nulls

        pair = jd.Filtered(cuts_of(problem).link.chain.sent(self.code), self.filter)
        nulls = first_nulls(pair, 1, problem.periodic, is_train=problem.pulses > 1)
        most = problem.max_lag or math.inf
        ends = [min(max(null / problem.rate, -most), most) for null in nulls]
        return problem.replace(main_lobe_ends=ends)

    def _sampling(self, base: "jd.Problem | None", region: Region) -> dict[str, Any]:
        """The other arguments of `Problem` that a sampled waveform settles."""
        from jaxdtaf.proof.evaluation import first_nulls

        found: dict[str, Any] = {"interpolation": self.interpolation, "margin": self.margin}
        if base is not None and self.design and base.interpolation == self.interpolation:
            return found
        if base is not None and base.is_shaped and not self.design:  # its main lobe is the lender's
            return found | {
                "pulse": None,
                "chain": (),
                "max_bandwidth": None,
                "min_delay": base.min_delay,
            }
        periodic = bool(base and base.periodic) if region.periodic is None else region.periodic
        if region.min_delay is not None or region.resolution is not None:
            return found
        if self.main_lobe:
            return found | {"min_delay": self.main_lobe}
        pair, is_train = jd.Filtered(self.code, self.filter), (region.train or 0) > 1
        nulls = first_nulls(pair, self.interpolation, periodic, is_train=is_train)
        return found | {"main_lobe_ends": [null / (self.samples_per_chip or 1) for null in nulls]}
