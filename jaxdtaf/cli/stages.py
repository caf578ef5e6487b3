"""From the text of one flag to its stage."""

import os
import re
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

from jaxdtaf.cli.terminal import say
from jaxdtaf.codes.windows import is_window_name
from jaxdtaf.errors import InputError, parse_number, whole_number

if TYPE_CHECKING:
    import numpy as np

    from jaxdtaf.waveforms.amplifiers import Amplifier
    from jaxdtaf.waveforms.converter import Converter
    from jaxdtaf.waveforms.linear import Response, Taper
    from jaxdtaf.waveforms.pulses import Pulse
    from jaxdtaf.waveforms.stages import Stage
    from jaxdtaf.waveforms.transmitter_model import TransmitterModel

SAME_RATE = 1e-3  # relative
FOLLOWED_BAND = 3  # cycles per chip, which hold nearly all of a sampled waveform that is coarse


class Rates(NamedTuple):
    """A waveform's samples a chip, and its chip rate and carrier in hertz where they are known."""

    samples_per_chip: float
    chip_rate: float | None = None
    carrier: float | None = None

    @property
    def sample_rate(self) -> float | None:
        return self.chip_rate and self.chip_rate * self.samples_per_chip


def pulse_of(text: str, rate: int | None) -> "Pulse":
    """The pulse of this name or file, at so many samples a chip."""
    from jaxdtaf.waveforms.pulses import Pulse, is_pulse_name

    text = "rect" if text == "none" else text
    return Pulse(read_samples(text, "pulse") if _is_file(text, is_pulse_name) else text, rate)


def taper_of(text: str) -> "Taper":
    """The taper of this name or file."""
    from jaxdtaf.waveforms.linear import Taper

    return Taper(read_samples(text, "taper") if _is_file(text, is_window_name) else text)


def converter_of(text: str, full_scale_db: float | None) -> "Converter":
    """The converter of so many bits."""
    from jaxdtaf.waveforms.converter import BITS, Converter

    name = "The number of the converter's bits (--bits)"
    bits = whole_number(name, parse_number(name, text), *BITS)
    return Converter(bits, full_scale_db=full_scale_db)


def response_of(text: str, rates: Rates) -> "Response":
    """The response in FILE or FILE:CHOICES, against time or against frequency.

    It tells the user how a frequency response was read.
    """
    from jaxdtaf.io.data_sheets import read_response
    from jaxdtaf.io.responses import frequency_evidence
    from jaxdtaf.waveforms.linear import Response

    path, choices = _with_choices(text)
    evidence = "its columns are named" if choices else frequency_evidence(path, rates.sample_rate)
    if evidence is None:
        return Response(read_samples(text, "response", rates.sample_rate))
    if not (rates.sample_rate and rates.chip_rate):
        raise InputError(
            f"{path} is a frequency response ({evidence}), so it needs the rate in hertz; "
            "give --chip-rate or --sample-rate, and --carrier."
        )
    found = read_response(
        path, rates.sample_rate, rates.carrier, bandwidth=FOLLOWED_BAND * rates.chip_rate, **choices
    )
    say(f"Read {path} as {found.description}.")
    for doubt in found.doubts:
        say(f"Warning: {path}: {doubt}")
    return found.stage


def amplifier_of(text: str, drive_db: float | None) -> "Amplifier":
    """The amplifier of this model, or of this file's table at this drive."""
    from jaxdtaf.io.amplifiers import read_amplifier
    from jaxdtaf.waveforms.amplifiers import Amplifier, is_amplifier_name

    if not _is_file(text, is_amplifier_name):
        return Amplifier(text)
    return Amplifier(read_amplifier(Path(text)), drive_db=drive_db)


def model_of(text: str) -> "TransmitterModel":
    """The calibrated transmitter in this file, driven at the peak that was measured."""
    from jaxdtaf.io.transmitters import load_transmitter

    model = load_transmitter(text)
    return model.at(model.peak)


def stages_in(name: str) -> "list[Stage]":
    """The user's own stages in FILE.py or FILE.py:NAME, which is run."""
    from jaxdtaf.io.python_files import defined_in, is_python_file
    from jaxdtaf.waveforms.stages import Stage

    if name == "none":
        return []
    if not is_python_file(name):
        raise InputError(f"The stage is {name!r}; give a Python file, as FILE.py or FILE.py:NAME.")
    if not isinstance(found := defined_in(name, Stage, instances=True), type):
        return [found] if isinstance(found, Stage) else list(found)
    try:
        return [found()]
    except TypeError as error:
        raise InputError(
            f"The stage {found.__name__} of {name} needs arguments ({error}); give its parameters "
            f"defaults, or end the file with a line such as: stage = {found.__name__}(...)"
        ) from None


def read_samples(name: str, what: str, hertz: float | None = None) -> "np.ndarray":
    """A file's samples, which must be at this sample rate if both rates are known."""
    from jaxdtaf.io.read import warned
    from jaxdtaf.io.responses import refuse_frequencies

    if what != "response":  # which may be against frequency, and was found not to be
        refuse_frequencies(Path(name), what)
    try:
        found = warned(name, part="samples")
    except InputError as error:  # the readers speak of a code
        words = re.sub(r"\bcode\b(?!\.)|code(?=\.$)", what, str(error))
        if what == "response" and re.search(r"--(variable|column|row)", words):
            cause = re.split(r"; |\. (?=[A-Z])", words)[0]  # those flags choose only a code
            words = (
                f"{cause}. Save an impulse response alone, as one vector. For a frequency "
                f"response, name the columns or the variable, as in {name}:MHz,dB,deg or "
                f"{name}:variable=NAME."
            )
        raise InputError(re.sub(r"\bChip\b", "Sample", words)) from None
    if hertz and (stated := found.contents.sample_rate) and abs(stated / hertz - 1) > SAME_RATE:
        raise InputError(
            f"{name} has {stated:g} samples a second, and the waveform {hertz:g}; resample the "
            f"{what}, or set --pulse-rate to match."
        )
    return found.code


def _with_choices(text: str) -> tuple[Path, dict[str, str]]:
    """A file, and the options of `load_response` that follow its name after a colon."""
    name, _, rest = text.rpartition(":")
    if os.path.lexists(text) or not os.path.lexists(name):
        return Path(text), {}
    choices: dict[str, list[str]] = {}
    for word in map(str.strip, rest.split(",")):
        key, is_keyed, value = word.partition("=")
        if is_keyed and key.lower() in ("variable", "sheet"):
            key, word = "variable", value
        elif re.fullmatch(r"s\d+(_\d+)?", word, re.IGNORECASE):
            key = "parameter"
        elif word.lower() in ("absolute", "offset", "lowpass"):
            key, word = "axis", word.lower()
        else:
            key = "columns"
        choices.setdefault(key, []).append(word)
    if twice := [words for key, words in choices.items() if key != "columns" and len(words) > 1]:
        raise InputError(f"{text} has both {' and '.join(twice[0])}; keep one of them.")
    return Path(name), {key: ",".join(words) for key, words in choices.items()}


def _is_file(text: str, is_name: Callable[[str], bool]) -> bool:
    if text in ("none", "rect"):
        return False
    return Path(text).exists() or (not is_name(text) and Path(text).suffix[1:2].isalpha())
