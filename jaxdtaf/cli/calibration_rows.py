"""A calibrated transmitter in words and as JSON: what it found, and what it leaves in doubt."""

from typing import TYPE_CHECKING, Any

from jaxdtaf.cli.describe import Lines

if TYPE_CHECKING:
    from jaxdtaf.proof.model_error import ModelError
    from jaxdtaf.waveforms.impairments import Figure, Impairments
    from jaxdtaf.waveforms.transmitter_model import TransmitterModel

_NONE = "none found"


def summary(model: "TransmitterModel", found: "Impairments") -> dict[str, Any]:
    """The model's figures, as values that JSON can hold."""
    figures = found._asdict()
    reflections = [each._asdict() for each in figures.pop("reflections")]
    keys: dict[str, Any] = {"nmse_db": model.nmse_db, "model": form(model)}
    keys |= {"sample_rate": model.sample_rate, "peak": model.peak}
    keys |= {name: figure and figure.value for name, figure in figures.items()}
    errors = {name: figure.error for name, figure in figures.items() if figure}
    return keys | {"reflections": reflections, "standard_errors": errors}


def form(model: "TransmitterModel") -> str:
    """The parts that were chosen, and their sizes."""
    cascade = model.cascade
    parts = ["a mixer"] * bool(cascade.mixer.any())
    parts += [f"{len(cascade.input_taps)} taps"] * (len(cascade.input_taps) > 1)
    parts += [f"a gain curve of order {len(cascade.curve)}"] * bool(len(cascade.curve))
    parts += ["a droop"] * bool(len(cascade.droop))
    parts += [f"{len(cascade.output_taps)} taps" if len(cascade.output_taps) > 1 else "a gain"]
    terms = (model.memory != 0).sum()
    return ", then ".join(parts) + f"; and a memory polynomial of {terms} terms" * bool(terms)


def model_rows(model: "TransmitterModel", found: "Impairments") -> Lines:
    """The rows of `calibrate`'s report."""
    rate, (low, high) = model.sample_rate, model.evidence.band

    def time(samples: float) -> str:
        return f"{samples / rate:.3g} s" if rate else f"{samples:.4g} samples"

    band = f"{low:.3g} to {high:.3g} cycles/sample"
    band = f"{low * rate:.4g} to {high * rate:.4g} Hz" if rate else band
    echoes = [f"{each.level_db:.1f} dB, {time(each.delay)} late" for each in found.reflections]
    duration = time(model.evidence.duration)
    scale = f"{rate:.10g} samples a second, and " if rate else ""
    has_filter = len(model.cascade.input_taps) > 1 or len(model.cascade.output_taps) > 1
    ripple_db = found.ripple_db if has_filter else None
    return [
        ("Model", form(model)),
        ("NMSE", f"{model.nmse_db:.2f} dB, on samples that were held out of the fit"),
        ("Holds for", f"{scale}a peak magnitude up to {model.peak:.4g}"),
        ("Image", _figure(found.image_db, "dB")),
        ("Carrier leak", _figure(found.leak_db, "dB")),
        ("Ripple", _both(ripple_db, found.ripple_degrees, f"peak to peak, from {band}")),
        ("Compression", _both(found.compression_db, found.am_pm_degrees, "at the peak")),
        (
            "Droop",
            _both(found.droop_db, found.droop_degrees, f"in {duration}"),
        ),
        ("Reflections", "; ".join(echoes) or _NONE),
    ]


def doubt_keys(error: "ModelError") -> dict[str, Any]:
    """The keys that a report has for a chain with a calibrated transmitter."""
    return {
        "model_error_db": error.level_db,
        "model_nmse_db": error.nmse_db,
        "model_strays": list(error.strays),
    }


def doubt_rows(report: dict[str, Any]) -> Lines:
    """The row for those keys, if a report has them."""
    if "model_nmse_db" not in report:
        return []
    words = f"the levels are the model's, whose NMSE is {report['model_nmse_db']:.1f} dB"
    if (level := report["model_error_db"]) is not None:
        words += f"; its error could move the NTPSL to about {level:.1f} dB (an estimate)"
    return [("Transmitter", words)]


def stray_warnings(error: "ModelError") -> list[str]:
    """One warning, if the waveform is unlike those that were measured."""
    if not error.strays:
        return []
    return [
        "This waveform has strayed from the signals on which the transmitter was calibrated. "
        f"{' '.join(error.strays)} Send it, and calibrate again with its recording too."
    ]


def _figure(figure: "Figure | None", unit: str) -> str:
    return _NONE if figure is None else f"{figure.value:.2f} ± {figure.error:.2f} {unit}"


def _both(gain: "Figure | None", phase: "Figure | None", where: str) -> str:
    return _NONE if gain is None else f"{_figure(gain, 'dB')} and {_figure(phase, 'deg')} {where}"
