"""A frequency response from a data sheet or a network analyser, as a stage at baseband."""

import math
import re
import warnings
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Literal, NamedTuple, get_args

import numpy as np

from jaxdtaf.errors import InputError, JaxdtafWarning
from jaxdtaf.io.atomic import PathLike
from jaxdtaf.io.limits import check_file
from jaxdtaf.io.measurements import measurements, with_unit
from jaxdtaf.io.read import in_hertz
from jaxdtaf.io.response_columns import (
    HERTZ,
    NAMES,
    SECONDS,
    Column,
    Sheet,
    ports_of,
    role_of,
    sheet_of,
)
from jaxdtaf.io.responses import READERS, table_in
from jaxdtaf.io.tables.cells import Row, decode, number
from jaxdtaf.io.touchstone import SUFFIX, has_touchstone_header, read_touchstone
from jaxdtaf.problem.units import Quantity
from jaxdtaf.waveforms.frequency_responses import Fit, fit_table, in_words
from jaxdtaf.waveforms.linear import Response

Axis = Literal["absolute", "offset", "lowpass"]

NOTABLE_ERROR = 10 ** (-55 / 20)  # of the highest gain: about the level of a good chirp
NOTABLE_NOISE = 0.01  # likewise: the fit averages most of it away
COARSE_TURN = 0.25  # cycles from row to row, beyond which a wrapped phase may have lost whole turns
STOPBAND = 0.1  # of the table's highest gain: a carrier under this is probably the wrong one
HERTZ_SHARE = 0.03  # of the sample rate: offsets that reach this far can be in no unit but hertz
MOST_COLUMNS = 64  # an array with more has a column of the table in each row
_SCALES = HERTZ, SECONDS  # the units that may differ from cell to cell


class DataSheet(NamedTuple):
    """A file's response, how it was read, and what had to be assumed."""

    stage: Response
    description: str
    doubts: tuple[str, ...]


def load_response(
    path: PathLike,
    *,
    sample_rate: Quantity,
    carrier: Quantity | None = None,
    parameter: str | None = None,
    columns: str | Sequence[str] | None = None,
    axis: Axis | None = None,
    variable: str | None = None,
    bandwidth: Quantity | None = None,
) -> Response:
    """Read a frequency response, and move it to baseband as a stage.

    It goes into a problem's `chain`, or is its `receive_response`. A waveform whose band the table
    does not cover is then refused. Whatever had to be assumed gets a warning.

    Args:
        path: A Touchstone file; or a table as text, or in an `.xlsx`, `.npy`, `.npz`, `.mat` or
            `.json` file.
        sample_rate: The waveform's, in hertz or with a unit.
        carrier: Likewise. Absolute frequencies need it.
        parameter: Which S-parameter is the response. The default is "S21".
        columns: A name for each column in place of its heading, such as "MHz,dB,deg".
        axis: Whether the frequencies are "absolute", each an "offset" from the carrier, or those of
            a real "lowpass" filter on I and on Q. By default they are absolute, unless one is
            under 0 or their heading says otherwise.
        variable: Which array or sheet holds the table.
        bandwidth: The band over which the taps must follow the table, if that is over 0.8 of the
            sample rate. It is held to 0.96 of that.

    Examples:
        >>> import pathlib, tempfile
        >>> import jaxdtaf as jd
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     path = pathlib.Path(folder, "cable.csv")
        ...     _ = path.write_text("MHz,dB,delay_ns\\n900,-3,500\\n1100,-3,500")
        ...     cable = jd.load_response(path, sample_rate="80MHz", carrier="1GHz")
        >>> cable.delay, len(cable.taps)
        (40, 1)
    """
    if (hertz := in_hertz("The sample rate", sample_rate)) is None:
        raise InputError("A frequency response needs the waveform's rate; give sample_rate=.")
    found = read_response(
        Path(path),
        hertz,
        in_hertz("The carrier", carrier),
        parameter=parameter,
        columns=columns,
        axis=axis,
        variable=variable,
        bandwidth=in_hertz("The bandwidth", bandwidth),
    )
    for doubt in found.doubts:
        warnings.warn(f"{path}: {doubt}", JaxdtafWarning, stacklevel=2)
    return found.stage


def read_response(
    path: Path,
    sample_rate: float,
    carrier: float | None,
    *,
    parameter: str | None = None,
    columns: str | Sequence[str] | None = None,
    axis: str | None = None,
    variable: str | None = None,
    bandwidth: float | None = None,
) -> DataSheet:
    """`load_response` in hertz, for a caller that tells the user itself."""
    if axis not in (None, *get_args(Axis)):
        raise InputError(f"The axis is {axis!r}; choose from {', '.join(get_args(Axis))}.")
    sheet = _sheet(path, parameter, columns, variable)
    if axis is None:
        axis = "offset" if sheet.is_offset or (sheet.frequencies < 0).any() else "absolute"
    if axis == "absolute" and carrier is None:
        raise InputError(
            f"{path} is a frequency response, so it needs --carrier (carrier=). If its frequencies "
            f"count from the carrier, give it as {path}:offset; for a real filter on I and on Q, "
            f"as {path}:lowpass (axis=)."
        )
    carrier = carrier if axis == "absolute" else None
    sheet = _with_phases(sheet if sheet.has_unit else _in_hertz(path, sheet, sample_rate, carrier))
    sheet = _mirrored(path, sheet) if axis == "lowpass" else sheet
    try:
        fit = fit_table(
            sheet.frequencies, sheet.gains, sample_rate, carrier, bandwidth, sheet.phases
        )
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    stage = Response(fit.taps, delay=fit.start, band=fit.band)
    return DataSheet(stage, _description(sheet, fit), sheet.doubts + _doubts(sheet, fit))


def _sheet(
    path: Path, parameter: str | None, names: str | Sequence[str] | None, variable: str | None
) -> Sheet:
    check_file(path)
    ports = None if parameter is None else ports_of(parameter)
    if parameter is not None and ports is None:
        raise InputError(f"The parameter is {parameter!r}; give one such as S21, or S10_1.")
    is_text = path.suffix.lower() not in READERS
    if is_text and variable is not None:
        raise InputError(f"{path} is text, and has no variable or sheet; leave that out.")
    if is_text and (SUFFIX.fullmatch(path.suffix) or has_touchstone_header(decode(path))):
        if names is not None:
            raise InputError(
                f"{path} is a Touchstone file, which states its columns; give only a parameter "
                f"after its name, as in {path}:S21."
            )
        return read_touchstone(path, ports)
    headings, cells = _of_text(path) if is_text else _of_arrays(path, variable)
    if names is not None:
        headings = _given_names(path, names, len(cells))
    columns = [_column(path, *each) for each in zip(headings, cells, strict=True)]
    return sheet_of(path, columns, ports)


def _given_names(path: Path, names: str | Sequence[str], count: int) -> list[str]:
    given = [
        name.strip().lower() for name in (names.split(",") if isinstance(names, str) else names)
    ]
    if unknown := [name for name in given if not role_of(name)]:
        raise InputError(
            f"{unknown[0]!r} names no column of a frequency response; choose from {NAMES}."
        )
    if len(given) != count:
        raise InputError(
            f"{path} has {count} columns, and {len(given)} are named; name each, with skip for one "
            "that is not needed."
        )
    return given


Cells = np.ndarray | list[tuple[int, str]]  # a column's numbers, or each line's number and text


def _of_text(path: Path) -> tuple[list[str], list[Cells]]:
    def score(cells: list[str]) -> int:
        named = [cell for cell in cells if role_of(cell) and not re.search(r"=|^[-+.]?\d", cell)]
        return len(named) * (len(cells) > 1)

    text = re.sub(r"(?m)^[ \t]*!", "#", decode(path))  # as analysers mark their comments
    table = measurements(path, text, score, has_units=True)
    return _of_rows(path, table.headings, table.rows)


def _of_rows(path: Path, headings: list[str], rows: list[Row]) -> tuple[list[str], list[Cells]]:
    """The columns that are not empty, without any words under the table, such as END."""
    while rows and all(with_unit(cell) is None for cell in rows[-1].cells):
        rows = rows[:-1]
    if not rows:
        raise InputError(f"{path} has no rows of numbers; give a frequency and a gain in each.")
    rows = _without_thousands(rows)
    columns = [
        (heading, [(row.line, "".join(row.cells[place : place + 1])) for row in rows])
        for place, heading in enumerate(headings)
    ]
    filled = [(heading, cells) for heading, cells in columns if any(text for _, text in cells)]
    return [heading for heading, _ in filled], [cells for _, cells in filled]


def _without_thousands(rows: list[Row]) -> list[Row]:
    """With "50,000" as one whole number, where other cells show that decimals follow a point.

    Likewise with "50.000" among decimal commas, and with "50 000" anywhere.
    """
    cells = [cell for row in rows for cell in row.cells]
    grouped = {
        sign: re.compile(rf"[-+]?[1-9]\d{{0,2}}([{sign}]\d{{3}})+([.,]\d+)?") for sign in " .,"
    }
    decimal = {
        sign
        for sign in ".,"
        if any(
            sign in cell and number(cell) and not grouped[sign].fullmatch(cell) for cell in cells
        )
    }
    signs = {" "} | ({".", ","} - decimal if len(decimal) == 1 else set())

    def plain(cell: str) -> str:
        return next((cell.replace(s, "") for s in signs if grouped[s].fullmatch(cell)), cell)

    return [row._replace(cells=list(map(plain, row.cells))) for row in rows]


def _of_arrays(path: Path, variable: str | None) -> tuple[list[str], list[Cells]]:
    try:
        table = table_in(path, variable)[0]
    except InputError as error:  # whose remedy is an option for reading codes
        words = re.sub(r"--variable \(variable=\)", "variable=", str(error))
        raise InputError(words.replace("--variable ", f"{path}:variable=")) from None
    names = [name.lower() for name in table.names]
    if table.rows is not None:
        return _of_rows(path, names or [""] * table.width, table.rows)
    is_turned = not names and len(table.values) < min(table.width, MOST_COLUMNS)
    values = table.values if is_turned else table.values.T
    return names or [""] * len(values), list(values)


def _column(path: Path, heading: str, cells: Cells) -> Column:
    """A column's numbers. Units that are written in its cells join its heading."""
    if isinstance(cells, np.ndarray):
        return Column(heading, cells)
    found = [with_unit(text) for _, text in cells]
    if role_of(heading) == "other" or not (role_of(heading) or any(found)):  # such as remarks
        return Column("skip", np.zeros(len(cells)))
    for (line, text), each in zip(cells, found, strict=True):
        if each is None or not np.isfinite(each[0]):
            raise InputError(
                f"Line {line} of {path} has {text[:40]!r}{f' under {heading!r}' * bool(heading)}; "
                "give a finite number there, or leave the line out."
            )
    values, units = zip(*filter(None, found), strict=True)
    if not any(units):
        return Column(heading, np.array(values))
    scales = next((each for each in _SCALES if each.keys() >= set(units)), None)
    if scales is None and len(set(units)) > 1:
        line, text = cells[next(n for n, unit in enumerate(units) if unit != units[0])]
        raise InputError(f"Line {line} of {path} has {text!r}; give its column one unit.")
    if scales is None:
        return Column(f"{heading} {units[0]}", np.array(values))
    name = "hz" if scales is HERTZ else "delay s"
    others = [word for word in re.split(r"[\s_()\[\]/]+", heading) if word not in scales]
    return Column(" ".join([*others, name]), np.array(values) * [scales[unit] for unit in units])


def _in_hertz(path: Path, sheet: Sheet, sample_rate: float, carrier: float | None) -> Sheet:
    """The sheet in the only unit that puts the carrier inside it, or that suits the sample rate."""
    low, high = sheet.frequencies.min(), sheet.frequencies.max()
    if carrier is None:
        units = ["Hz"] * bool(max(-low, high) > max(HERTZ_SHARE * sample_rate, HERTZ["khz"]))
    else:
        names = "Hz", "kHz", "MHz", "GHz"
        units = [name for name in names if low <= carrier / HERTZ[name.lower()] <= high]
    if len(units) != 1:
        cause = "several units fit" if units else "no unit puts the carrier among them"
        raise InputError(
            f"The frequencies of {path} run from {low:g} to {high:g} with no unit"
            + f", and {cause}" * (carrier is not None)
            + f"; head them like Frequency (MHz), or name the columns as in {path}:MHz,dB,deg "
            "(columns=)."
        )
    words = f"{sheet.description}, with frequencies in {units[0]}, the one unit that fits"
    return replace(
        sheet, frequencies=sheet.frequencies * HERTZ[units[0].lower()], description=words
    )


def _with_phases(sheet: Sheet) -> Sheet:
    """The sheet with the integral of any group delay as its phase."""
    if sheet.delays is None:
        return sheet
    from scipy.interpolate import Akima1DInterpolator

    places, rows = np.unique(sheet.frequencies, return_index=True)
    if len(rows) < 2 or not np.isfinite([sheet.frequencies, sheet.delays]).all():
        return replace(sheet, gains=sheet.gains + 0 * sheet.delays)  # which the fit refuses
    if len(rows) == 2:
        places = np.linspace(places[0], places[1], 3)
    delays = np.interp(places, sheet.frequencies[rows], sheet.delays[rows])
    phases = -math.tau * Akima1DInterpolator(places, delays).antiderivative()(sheet.frequencies)
    return replace(sheet, gains=sheet.gains * np.exp(1j * phases), phases=phases)


def _mirrored(path: Path, sheet: Sheet) -> Sheet:
    """With the negative frequencies of a real filter, whose gains there are the conjugates."""
    if (sheet.frequencies < 0).any():
        raise InputError(f"{path} has negative frequencies already; leave out lowpass.")
    is_positive, phases = sheet.frequencies > 0, sheet.phases
    if sheet.delays is not None and phases is not None:  # whose integral starts at the first row
        first = sheet.frequencies.argmin()
        phases = phases - math.tau * sheet.frequencies[first] * sheet.delays[first]
    gains = sheet.gains if phases is None else np.abs(sheet.gains) * np.exp(1j * phases)
    return replace(
        sheet,
        frequencies=np.r_[-sheet.frequencies[is_positive], sheet.frequencies],
        gains=np.r_[gains[is_positive].conj(), gains],
        phases=None if phases is None else np.r_[-phases[is_positive], phases],
        description=f"{sheet.description}, mirrored about 0 Hz",
    )


def _description(sheet: Sheet, fit: Fit) -> str:
    band, count = fit.band, len(fit.taps)
    rows = f"{len(sheet.gains):,} rows {in_words(band.low, band.high, band.carrier)}"
    seconds = round(fit.delay, 6) / band.sample_rate + 0
    taps = f"{count:,} taps follow" if count > 1 else "one tap follows"
    error = f"{20 * math.log10(max(fit.error, 1e-15)):.0f} dB"
    return (
        f"{sheet.description}; {rows}, with a delay of {seconds:.4g} s. Its {taps} it to within "
        f"{error}{', which is its noise' * fit.is_noise}"
    )


def _doubts(sheet: Sheet, fit: Fit) -> tuple[str, ...]:
    doubts = []
    if fit.error > NOTABLE_ERROR and not fit.is_noise:
        doubts.append(
            f"The taps follow it only to within {20 * math.log10(fit.error):.0f} dB, so lower "
            "levels are not the table's. Smooth it, or cut it down to the waveform's band."
        )
    if fit.error > NOTABLE_NOISE and fit.is_noise:
        doubts.append(
            f"Its noise reaches {20 * math.log10(fit.error):.0f} dB, and some of that stays in the "
            "taps. Measure it with more averaging."
        )
    if fit.doubt > NOTABLE_ERROR:
        doubts.append(
            f"Between its rows the response is uncertain by about {20 * math.log10(fit.doubt):.0f} "
            "dB, and so are the levels. A table with finer steps would settle that."
        )
    if fit.turn > COARSE_TURN:
        doubts.append(
            f"Its phase turns by {360 * fit.turn:.0f}° from row to row, so its delay may be longer "
            f"by a multiple of {abs(fit.delay) / fit.turn / fit.band.sample_rate:.4g} s."
        )
    order = sheet.frequencies.argsort()
    sizes = np.abs(sheet.gains[order])
    share = np.interp(fit.band.carrier or 0, sheet.frequencies[order], sizes) / sizes.max()
    if share < STOPBAND:
        doubts.append(
            f"At the carrier its gain is {-20 * math.log10(max(share, 1e-15)):.0f} dB under its "
            "highest; check the carrier."
        )
    return tuple(doubts)
