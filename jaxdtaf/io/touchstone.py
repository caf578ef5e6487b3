"""Touchstone files, through scikit-rf's parser. Its `Network` would try to unpickle them first."""

import io
import re
from pathlib import Path

import numpy as np

from jaxdtaf.errors import InputError
from jaxdtaf.io.limits import parsing
from jaxdtaf.io.response_columns import Sheet
from jaxdtaf.io.tables.cells import decode

SUFFIX = re.compile(r"\.([syzgh]\d+p|ts)", re.IGNORECASE)
_SIGNS = re.compile(
    r"^[ \t]*(#[ \t]*[kmg]?hz\s+[syzgh]\s+(ri|ma|db)\b|\[number of ports\])", re.I | re.MULTILINE
)
# The words of the option line, which may come in any order, and the default of each.
_OPTIONS = {"[kmg]?hz": "ghz", "[syzgh]": "s", "ri|ma|db": "ma", r"r\s+\S+": "r 50"}
_PORTS_BY_WIDTH = {3: 1, 9: 2}  # the numbers in a row, for a file whose name does not tell
NOISE_WIDTH = 5  # the numbers in a row of a two-port's noise parameters


def has_touchstone_header(text: str) -> bool:
    """Whether a text has the option line or the keywords of a Touchstone file."""
    return bool(_SIGNS.search(text))


def read_touchstone(path: Path, ports: tuple[int, int] | None) -> Sheet:
    """One S-parameter of a file of version 1 or 2, by its output and input port, or else S21."""
    from skrf.io.touchstone import Touchstone

    lines = [line.partition("!")[0].strip() for line in decode(path).split("\n")]
    options = [line for line in lines if line.startswith("#")]
    text = io.StringIO("\n".join(_checked(path, *each) for each in enumerate(lines, 1)))
    text.name = _name(path, lines)
    with parsing(path, "a Touchstone file"):
        parsed = Touchstone(text)
        frequencies, matrices = parsed.get_sparameter_arrays()
        is_cut = parsed.noise is not None and parsed.noise.shape[1] != NOISE_WIDTH
    if is_cut:
        raise InputError(
            f"The frequencies of {path} do not rise; sort its rows, as Touchstone asks."
        )
    if parsed.frequency_nb not in (None, len(frequencies)):
        raise InputError(
            f"{path} states {parsed.frequency_nb} frequencies, and has {len(frequencies)}; save or "
            "copy it again."
        )
    if parsed.parameter != "s":
        raise InputError(
            f"{path} holds {parsed.parameter.upper()}-parameters, which are no response until a "
            "source and a load are chosen; save it with S-parameters."
        )
    count = matrices.shape[-1]
    output, source = ports or (2, 1)
    name = f"S{output}{source}" if max(output, source) < 10 else f"S{output}_{source}"
    if not 1 <= min(output, source) <= max(output, source) <= count:
        remedy = f"choose one from S11 to S{count}{count}, as in {path}:S21 (parameter=)"
        if count == 1:
            remedy = f"if its one trace is the transmission, give it as {path}:S11 (parameter=)"
        raise InputError(f"{path} has {count} port{'s' * (count > 1)}, and so no {name}; {remedy}.")
    doubts = []
    if not options:
        doubts.append("It has no option line, so it was read in GHz, magnitude and degrees.")
    if count > 2 and ports is None:
        doubts.append(f"It has {count} ports, and S21 was taken; choose a path as in {path}:S31.")
    gains = np.asarray(matrices[:, output - 1, source - 1])
    words = f"{name} of a Touchstone file"
    return Sheet(np.asarray(frequencies), gains, words, doubts=tuple(doubts))


def _checked(path: Path, number: int, line: str) -> str:
    """A line as the parser takes it, which wants every option, and those in one order."""
    if line.startswith("#"):
        words = line[1:].lower()
        found = [re.search(rf"(?<!\S)({pattern})(?!\S)", words) for pattern in _OPTIONS]
        if len(words.split()) != sum(len(each[0].split()) for each in found if each):
            raise InputError(
                f"Line {number} of {path} is {line[:40]!r}; write its options like # GHz S RI R 50."
            )
        pairs = zip(found, _OPTIONS.values(), strict=True)
        return " ".join(["#", *(each[0] if each else usual for each, usual in pairs)])
    if not line.startswith("[") and (wrong := re.search(r"\S*[^-+.\deE\s]\S*", line)):
        raise InputError(
            f"Line {number} of {path} has {wrong[0][:40]!r}; write numbers with decimal points and "
            "spaces between them, and start a comment with !."
        )
    return line


def _name(path: Path, lines: list[str]) -> str:
    """A name from which the parser knows the ports: version 1 states them nowhere else."""
    if SUFFIX.fullmatch(path.suffix):
        return path.name
    if any(line.startswith("[") for line in lines):
        return "network.ts"
    widths = [len(line.split()) for line in lines if line and not line.startswith("#")]
    if not widths or widths[0] not in _PORTS_BY_WIDTH or len(set(widths[:2])) > 1:
        raise InputError(f"The name of {path} does not show its ports; end it like .s2p or .s4p.")
    return f"network.s{_PORTS_BY_WIDTH[widths[0]]}p"
