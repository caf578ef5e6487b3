"""A code or a sampled waveform as a command got it, and its problem."""

import json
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
        frame: The zeros that its file has on each side of it, if it lies in their very middle.
        is_capture: Whether its file is longer than its filter.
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
    frame: int = 0
    is_capture: bool = False
    is_named_chirp: bool = False
    purpose: Purpose = Purpose()  # noqa: RUF009
    stated: "jd.Problem | None" = None

    @property
    def dimensions(self) -> dict[str, Any]:
        """The arguments of `Problem` that the numbers of chips and taps settle."""
        from jaxdtaf.problem.fitting import dimensions

        pair, stored = jd.Filtered(self.code, self.filter), getattr(self.design, "problem", None)
        found = dimensions(pair, self.samples_per_chip, self.margin, stored)
        if self.stated is not None and self.filter is not None:  # whose taps may be samples
            found["taps"] = self.stated.with_filter_of(self.filter.shape[-1]).taps
        return found

    @property
    def length(self) -> int:
        return self.dimensions["length"]

    @property
    def silence_chips(self) -> float:
        """The silence that was left off the start of a capture, which is part of its delay."""
        if not self.is_capture:
            return 0.0
        centring = max(self.filter.shape[-1] - self.code.shape[-1], 0) // 2  # of what is left
        return (self.start - centring) / (self.samples_per_chip or 1)

    @property
    def whole(self) -> Any:
        """The design, unless it has another filter or only one of its codes; or else the chips."""
        design = self.design
        is_whole = design and design.code.shape == self.code.shape and design.filter is self.filter
        return design if is_whole else jd.Filtered(self.code, self.filter)

    def problem(
        self, region: Region, fallback: "jd.Problem | None" = None, *, is_start: bool = False
    ) -> "jd.Problem":
        """The region of the flags, with a result's own, or `fallback`, for what they leave open.

        The filter of a design's start stays in the middle of its taps, wherever its peak is.
        """
        from jaxdtaf.problem.alignment import for_filter, for_pair
        from jaxdtaf.problem.refusals import KEPT_WITH_TAPS, REPLICA_WITH_FILTER

        if region.replica is not None and self.filter is not None:
            raise InputError(str(REPLICA_WITH_FILTER))
        base, sizes = self.design.problem if self.design else fallback, self.dimensions
        has_its_rows = base and base.train and base.train * base.codes == sizes["codes"]
        if region.train or (region.train is None and has_its_rows):
            sizes["codes"] = region.codes or (base.codes if base and has_its_rows else 1)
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
        sampling = None if self.samples_per_chip is None else self._sampling(base, region)
        if sampling is not None:
            sizes |= sampling
        elif base is not None and base.samples_per_chip is not None:
            sizes |= {"samples_per_chip": None, "min_delay": max(1, base.min_delay)}
        region = region.for_chirp() if self.is_named_chirp else region
        is_sampled = region.has_chain or (base and base.chain) or (region.periodic and region.pulse)
        is_sampled = is_sampled or (region.periodic and region.receive_response)
        is_sampled = is_sampled or region.decimates or bool(base and base.decimation > 1)
        if is_sampled and sizes.pop("taps", None) and not (region.taps or (base and base.taps)):
            sizes["taps"] = sizes["length"]  # until the chain says how many samples make a chip
        if self.stated is None:
            problem = region.problem(base, self.scales, **sizes)
        else:
            problem = self._as_stated(self.stated, region, base, sizes)
        pair = jd.Filtered(self.code, self.filter)
        if problem == getattr(self.whole, "problem", None):
            return problem
        if is_start and not self.is_named_chirp:
            return for_filter(problem, pair)
        problem = for_pair(problem, pair, from_nulls=self._measures_from_nulls(region, sampling))
        is_fixed = problem.kept_filter or (base and base.kept_filter)
        if is_fixed and region.taps not in (None, problem.filter_chips):
            raise InputError(str(KEPT_WITH_TAPS))
        return problem

    def as_train(self, region: Region) -> "Source":
        """With a row for each pulse that the flags ask for, from a whole train or by repeating."""
        from jaxdtaf.codes import as_train
        from jaxdtaf.io.sampling import without_gaps
        from jaxdtaf.link.timing import Timing
        from jaxdtaf.problem.trains import interval_text

        if not region.train or region.train < 2:
            return self
        code, taps, words = self.code, self.filter, ""
        codes = region.codes or (self.design.problem.codes if self.design else 1)
        codes = codes if code.ndim > 1 and (region.codes or len(code) != region.train) else 1
        interval = region.interval(getattr(self.design, "problem", None), self.scales) or 0
        timing = Timing(min(region.train, code.size + 1), interval)  # more would not fit anyway
        timing = timing.resampled(self.samples_per_chip or 1)
        is_whole = code.ndim == 1 and len(code) > timing.starts[-1] > 0
        if is_whole and self.margin:
            raise InputError(
                f"{self.name} is a whole train on a carrier, whose pulses ring into its gaps at "
                "baseband; give a channel or a file for each pulse, or I and Q."
            )
        if is_whole and not code.all():
            code = without_gaps(self.name, code, region.train, timing.interval)
            words = f", cut into pulses every {interval_text(timing.interval)} samples"
        elif code.ndim == 1 or len(code) != region.train * codes:
            if region.train * codes * code.shape[-1] > MAX_SAMPLES:
                raise InputError(
                    f"{region.train} pulses of {code.shape[-1]:,} samples come to over "
                    f"{MAX_SAMPLES:,}; lower --train, or take shorter pulses."
                )
            code = as_train(code, region.train, codes)
            words = f", repeated to make {region.train} pulses"
        if taps is not None and taps.shape[:-1] != code.shape[:-1]:
            taps = as_train(taps, region.train, codes)
        return replace(self, code=code, filter=taps, description=self.description + words)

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
        if not can_run or stated.samples_per_chip or stated.length != self.code.shape[-1]:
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
        carrier = region.frequencies["carrier"] or self.scales["carrier"]
        changes = region.stages(stated, chip_rate, carrier=carrier)
        sent = stated.unconstrained().replace(**changes)
        unset: dict[str, Any] = {
            each.name: each.default for each in fields(Transmitter) if each.name != "min_delay"
        }
        given = sizes | replace(region, **unset).arguments(base, self.scales, sent.own_rate)
        given |= {"pulse": sent.pulse, "chain": sent.chain, "corners": sent.corners}
        given.setdefault("receive_response", sent.receive_response)
        if region.decimate is None and region.receiver_rate is None:
            given = {"decimation": sent.decimation, "anti_alias": sent.anti_alias} | given
        if self.filter is None and not (region.taps or region.loss):
            given.setdefault("replica", sent.replica)
        if region.resolution is None:
            given.setdefault("min_delay", sent.min_delay)
        return jd.Problem(**given) if base is None else base.replace(**given)

    def _measures_from_nulls(self, region: Region, sampling: dict[str, Any] | None) -> bool:
        """Whether the main lobe ends at its first nulls, as nothing else says where."""
        if region.min_delay is not None or region.resolution is not None:
            return False
        if sampling is not None:
            return "min_delay" in sampling and sampling["min_delay"] is None
        return self.is_named_chirp and bool(region.fm)

    def _sampling(self, base: "jd.Problem | None", region: Region) -> dict[str, Any]:
        """The other arguments of `Problem` that a sampled waveform settles."""
        found: dict[str, Any] = {"interpolation": self.interpolation, "margin": self.margin}
        if base is not None and self.design and base.interpolation == self.interpolation:
            return found
        if base is not None and base.is_shaped and not self.design:  # its main lobe is the lender's
            return found | {
                "pulse": None,
                "chain": (),
                "corners": None,
                "max_bandwidth": None,
                "min_delay": base.min_delay,
            }
        if region.min_delay is not None or region.resolution is not None:
            return found
        return found | {"min_delay": self.main_lobe or None}
