"""A spectrum mask's table of offsets and levels."""

import math
import re
from pathlib import Path
from typing import NamedTuple

from jaxdtaf.errors import InputError
from jaxdtaf.io.atomic import PathLike
from jaxdtaf.io.limits import check_file
from jaxdtaf.io.measurements import Measurements, measurements
from jaxdtaf.io.options import Options
from jaxdtaf.io.responses import READERS
from jaxdtaf.io.tables.cells import Row, decode, number
from jaxdtaf.io.tables.table import Table

HERTZ_FROM = 1000  # offsets with no unit that reach this are plainly in hertz
MOST_CYCLES = 32  # a chip: half the highest sample rate of a pulse or of FM

_HERTZ = {"GHz": 1e9, "MHz": 1e6, "kHz": 1e3, "Hz": 1.0}
_FREQUENCY_UNIT = re.compile(r"(?<![a-z])[kmg]?hz(?![a-z])", re.IGNORECASE)
_CELL_UNIT = re.compile(r"(?<=[\d.]) ?([kmg]?hz|db[cr]?)\b|±|\+/-", re.IGNORECASE)
_ONLY_NUMBERS = re.compile(r"[-+\d.,;eE\s\"]+")
_THOUSANDS = re.compile(r"[-+]?[1-9]\d{0,2}[.,]\d{3}")
_ROLES = {  # in the order in which a heading is tried
    "level": r"(?<![a-z])db",
    "end": r"^(to|stop|end)(?![a-z])",
    "offset": r"offset|freq|hz(?![a-z])|cycles|^[δ∆d]?f(?![a-z])|^(from|start)(?![a-z])",
    "other level": r"level|limit|atten|suppress|mask|psd|power",
}
_COLUMNS = "the offsets from the carrier, and the levels in dB against the peak"
_HEAD_THEM = "head the columns Offset (MHz) or Offset (cycles/chip), and Level (dB)"


class MaskFile(NamedTuple):
    """A mask as the text that `Problem` takes, and how its file was read."""

    text: str
    description: str


class _Point(NamedTuple):
    line: int
    offset: float
    level_db: float


def load_mask(path: PathLike) -> str:
    """Read a table of offsets and levels, as the text that `Problem` takes as its `mask`.

    The file is text, a workbook or an array. Each level holds from its offset outwards, with no
    slope between rows. Negative offsets give the two sides their own steps, and rows at 0 dB
    limit nothing. Offsets are in hertz if a heading or a unit says so, or if they reach 1000.
    Otherwise they are in cycles per chip.

    Examples:
        >>> import jaxdtaf as jd
        >>> import pathlib, tempfile
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     path = pathlib.Path(folder, "mask.csv")
        ...     _ = path.write_text("Offset (MHz),Level (dB)\\n0,0\\n3,-40\\n8,-60")
        ...     jd.load_mask(path)
        '3MHz:-40,8MHz:-60'
    """
    return read_mask(Path(path)).text


def read_mask(path: Path) -> MaskFile:
    """`load_mask`, with the decisions that it took."""
    check_file(path)
    table, units = _of_container(path) if path.suffix.lower() in READERS else _of_text(path)
    if not table.rows:
        raise InputError(f"{path} has no rows of numbers; give {_COLUMNS}.")
    of_offsets, of_levels = _columns(path, table)
    offsets, levels = (_numbers(path, table, column) for column in (of_offsets, of_levels))
    lines = [row.line for row in table.rows]
    scales, unit_words = _scales(path, table.headings[of_offsets], lines, offsets, units)
    in_hertz = scales is not None
    if scales is not None:
        offsets = [offset * scale for offset, scale in zip(offsets, scales, strict=True)]
    levels, level_words = _relative(path, table.headings[of_levels], offsets, levels)
    points = list(map(_Point, lines, offsets, levels))
    upper, lower = (_steps(path, [p for p in points if sign * p.offset > 0]) for sign in (1, -1))
    has_sides = min(offsets) < 0 and lower != upper
    sides = [("-", lower), ("+", upper)] if has_sides else [("", upper)]
    text = ",".join(
        f"{sign}{_offset_text(offset, in_hertz)}:{level:.10g}"
        for sign, steps in sides
        for offset, level in steps
    )
    if not text:
        raise InputError(f"No row of {path} is under 0 dB, so it limits nothing; give {_COLUMNS}.")
    words = [unit_words, *level_words, "a side for each sign" if has_sides else "on both sides"]
    words += ["rows at 0 dB left out"] * (0 in levels)
    words += ["each level holds from its offset outwards, with no slope between rows"]
    return MaskFile(text, "; ".join(words))


def _of_text(path: Path) -> tuple[Measurements, dict[int, str]]:
    """The table without the units in its cells, and the unit of frequency that each line had."""
    lines, units = decode(path).split("\n"), {}
    for place, line in enumerate(lines):
        bare = _CELL_UNIT.sub("", line)
        if _ONLY_NUMBERS.fullmatch(bare):
            lines[place] = bare
            if found := _FREQUENCY_UNIT.search(line):
                units[place + 1] = found[0]
    return measurements(path, "\n".join(lines), _telling_names), units


def _of_container(path: Path) -> tuple[Measurements, dict[int, str]]:
    values = READERS[path.suffix.lower()](path, Options(part="samples")).values
    table = values if isinstance(values, Table) else Table.of(str(path), values)
    is_turned = not table.names and table.values.shape[1] != 2 == len(table.values)
    matrix = table.values.T if is_turned else table.values
    typed = [row.line for row in table.rows or ()] if not is_turned else []
    rows = [
        Row(line, [str(cell if cell.imag else cell.real) for cell in cells.tolist()])
        for line, cells in zip(typed or range(1, len(matrix) + 1), matrix, strict=False)
    ]
    headings = [name.lower() for name in table.names] or [""] * matrix.shape[1]
    return Measurements(rows, headings), {}


def _role(heading: str) -> str:
    return next((role for role, words in _ROLES.items() if re.search(words, heading)), "")


def _telling_names(cells: list[str]) -> int:
    """How many kinds of column a line names. A title such as "Mask of 20 MHz" names none."""
    has_value = any(re.search(r"\d ?[kmg]?hz|=", cell) and "db" not in cell for cell in cells)
    return 0 if has_value else len(set(map(_role, cells)) - {""})


def _columns(path: Path, table: Measurements) -> tuple[int, int]:
    """The column of the offsets, and that of the levels."""
    filled = [column for column in range(len(table.headings)) if any(table.cells(column))]
    offsets, levels, others = (
        [column for column in filled if _role(table.headings[column]) == role]
        for role in ("offset", "level", "other level")
    )
    levels = levels or others
    if len(filled) == 2:
        is_swapped = levels == filled[:1] and offsets == filled[1:]
        return (filled[1], filled[0]) if is_swapped else (filled[0], filled[1])
    if len(offsets) == len(levels) == 1:
        return offsets[0], levels[0]
    count = f"{len(filled)} column{'s' * (len(filled) != 1)}"
    raise InputError(f"{path} has {count}; keep {_COLUMNS}, or {_HEAD_THEM}.")


def _numbers(path: Path, table: Measurements, column: int) -> list[float]:
    found = []
    for row, cell in zip(table.rows, table.cells(column), strict=True):
        value = number(cell)
        if not (isinstance(value, float) and math.isfinite(value)):
            raise InputError(
                f"Line {row.line} of {path} has {cell!r} in column {column + 1}; "
                "give a number there."
            )
        is_in_hertz = _FREQUENCY_UNIT.findall(table.headings[column]) == ["hz"]
        if is_in_hertz and _THOUSANDS.fullmatch(cell):
            raise InputError(
                f"Line {row.line} of {path} has {cell!r} Hz, which may be thousands or a decimal; "
                "write it without the separator."
            )
        found.append(value)
    return found


def _scales(
    path: Path, heading: str, lines: list[int], offsets: list[float], units: dict[int, str]
) -> tuple[list[float] | None, str]:
    """The hertz in each row's unit, or None for cycles per chip; and what shows that."""
    hertz = {name.lower(): scale for name, scale in _HERTZ.items()}
    headed = next(iter(_FREQUENCY_UNIT.findall(heading)), None)
    if headed or units.keys() & lines:
        named = [units.get(line, headed) for line in lines]
        for line, offset, unit in zip(lines, offsets, named, strict=True):
            if offset and unit is None:
                raise InputError(f"Line {line} of {path} has no unit, as others do; give it one.")
        return [
            hertz[(unit or "hz").lower()] for unit in named
        ], "offsets in the unit that it names"
    if re.search(r"cycle|chip|normali[sz]ed", heading):
        return None, "offsets in cycles per chip, as it says"
    farthest = max(map(abs, offsets))
    if re.search(r"%|percent", heading) or MOST_CYCLES < farthest < HERTZ_FROM:
        raise InputError(
            f"The offsets of {path} reach {farthest:g}, in neither hertz nor cycles per chip as "
            f"far as it shows; {_HEAD_THEM}."
        )
    if farthest >= HERTZ_FROM:
        return [1.0] * len(lines), "offsets in hertz, by their size"
    return None, "offsets in cycles per chip, as it names no unit"


def _relative(
    path: Path, heading: str, offsets: list[float], levels: list[float]
) -> tuple[list[float], list[str]]:
    """The levels against the spectrum's peak, and how they became so."""
    central = [level for offset, level in zip(offsets, levels, strict=True) if not offset]
    if central and max(central) == max(levels) != 0:
        top = max(central)
        return [level - top for level in levels], [f"levels against the {top:g} dB at offset 0"]
    if re.search(r"db[mwµu]", heading) and not central:
        raise InputError(
            f"{path} has the column {heading!r}, whose levels are absolute; give them against "
            "the spectrum's peak, or add the peak's level at offset 0."
        )
    if min(levels) >= 0 and not any(central):
        return [-level + 0.0 for level in levels], ["levels as dB under the peak"]
    if max(levels) > 0:
        raise InputError(f"The levels of {path} reach {max(levels):g} dB; give {_COLUMNS}.")
    if central and max(central) < 0:
        raise InputError(
            f"{path} is lower at offset 0 than further out, and a mask only falls; use --notch "
            "(notches=) for a band that is kept clear."
        )
    return levels, []


def _steps(path: Path, points: list[_Point]) -> list[tuple[float, float]]:
    """The distances from the carrier at which one side's level falls, and the levels there."""
    steps, level = [], 0.0
    for point in sorted(points, key=lambda point: (abs(point.offset), -point.level_db)):
        if point.level_db > level:
            raise InputError(
                f"Line {point.line} of {path} rises to {point.level_db:g} dB from {level:g}, and a "
                "mask only falls away from the carrier. Subtract the carrier from absolute "
                "frequencies, or use --notch (notches=) for a band that is kept clear."
            )
        if point.level_db < level:
            level = point.level_db
            steps.append((abs(point.offset), level))
    return list(dict(steps).items())


def _offset_text(offset: float, in_hertz: bool) -> str:
    unit = next((name for name, scale in _HERTZ.items() if offset >= scale), "Hz")
    return f"{offset / _HERTZ[unit]:.12g}{unit}" if in_hertz else f"{offset:.12g}"
