"""From the bytes of a text file to rows of cells, however it was typed, pasted or saved."""

import codecs
import csv
import re
from pathlib import Path
from typing import NamedTuple

from jaxdtaf.errors import InputError
from jaxdtaf.io.limits import check_bytes, check_file, parsing
from jaxdtaf.io.options import FLAG
from jaxdtaf.io.raw import likeliest
from jaxdtaf.io.tables.headings import heading

MAX_TEXT_BYTES = 2**24
MAX_CELLS = 2**20

_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_TYPOGRAPHY = str.maketrans("−–‐‑\u00a0\u2009\u202f", "----   ", "\ufeff\u200b\x1a")

# Possessive quantifiers keep the time linear on a long string of digits.
_UNSIGNED = r"(?:(?:\d++\.?+\d*+|\.\d++)(?:e[+-]?+\d++)?+|nan|inf(?:inity)?+)"
_REAL = rf"[+-]?{_UNSIGNED}"
_COMPLEX = re.compile(rf"(?:{_REAL}[+-]{_UNSIGNED}?|{_REAL}|[+-]?)j")
_IS_REAL = re.compile(_REAL).fullmatch
_PAIR = re.compile(rf"\( *+({_REAL}) *+, *+({_REAL}) *+\)", re.IGNORECASE)
_SPACED_SIGN = re.compile(rf"(?<=[\d.]) *+([+-]) ++(?=-?{_UNSIGNED}\*?[ij])", re.IGNORECASE)
_PADDED_SIGN = re.compile(rf"(?<=[\d.]) ++(?=[+-]{_UNSIGNED}[ij])", re.IGNORECASE)
_COMMENT = re.compile(r"%|//|#(?![A-Z/0]+[!?]|N/A|#+$|[,;\t])")  # but not #DIV/0!
_AFTERWORD = re.compile(r"([-+\d.,;eEij() \t]++)(?<=[ \t])(?:%|#|//) ++[^\W\d]")
_COLUMNS = re.compile(r"Columns? \d+( (through|to|and) \d+)?:?")


class Row(NamedTuple):
    """The cells of one line, and where that line is in the file, counting from 1."""

    line: int
    cells: list[str]
    is_comment: bool = False
    is_split_at_spaces: bool = False


def decode(path: Path) -> str:
    """The text of a file, with plain line ends, spaces and minus signs."""
    size = check_file(path)
    with parsing(path, "text"):
        with path.open("rb") as file:
            data = file.read(MAX_TEXT_BYTES)
        encoding = next((name for mark, name in _MARKS.items() if data.startswith(mark)), None)
        try:
            text = data.decode(encoding or "utf-8")
        except UnicodeDecodeError:
            # Numbers are the same in every code page; a wrong guess spoils only a title.
            text = data.decode(encoding or "cp1252", errors="replace")
    if re.search(r"[\x00-\x08\x0e-\x19]", text):
        raise InputError(
            f"{path} is not text, nor a NumPy, MATLAB (v5 or later), WAV or SigMF file. If it "
            f"holds raw samples, set {FLAG['format']} to {_likely(data)}; otherwise save it as CSV."
        )
    check_bytes(path, size, MAX_TEXT_BYTES)
    return plain(re.sub(r"\r+\n|\r", "\n", text))


def plain(text: str) -> str:
    """With plain spaces and minus signs."""
    return text.translate(_TYPOGRAPHY)


def _likely(data: bytes) -> str:
    return likeliest(data) or "fc32, fc64, sc16, sc8, int8 or uint8"


def number(cell: str) -> float | complex | None:
    """The value of a cell such as `-1`, `0,5`, `1 + 2i` or `(1+-2j)`, or None."""
    text = cell.lower().replace(",", ".")
    if _IS_REAL(text):
        return float(text)
    if text.startswith("(") and text.endswith(")"):
        text = text[1:-1].strip()
    text = re.sub(r" ?([+-]) ?", r"\1", " ".join(text.split())).replace("+-", "-")
    text = re.sub(r"\*?[ij]$", "j", text)
    # A lone I or J is a heading.
    return complex(text) if _COMPLEX.fullmatch(text) and cell not in ("I", "J") else None


def split(path: Path, text: str) -> list[Row]:
    """The rows of `text` that are not empty."""
    _check_count(path, text.count("\n"))
    lines = {n: line for n, line in enumerate(text.split("\n"), 1) if line.strip()}
    lines = {n: line for n, line in lines.items() if not re.match(r"```|\"?sep=", line)}
    comments = {n: line for n, line in lines.items() if _COMMENT.match(line.strip())}
    lines = {n: _uncommented(line) for n, line in lines.items() if n not in comments}
    if not any(";" in line for line in lines.values()):
        lines = {n: _PAIR.sub(_as_complex, line) for n, line in lines.items()}

    separator = _separator(list(lines.values()))
    _check_count(path, text.count(separator) if separator else len(text.split()))
    lines |= {n: line.lstrip("#%/ ") for n, line in comments.items()}
    rows = [
        Row(n, _cells(line, separator), n in comments, not separator) for n, line in lines.items()
    ]
    return _join_blocks(sorted(row for row in rows if row.cells))


def _uncommented(line: str) -> str:
    """Numbers without the words that follow them after a comment's sign."""
    found = _AFTERWORD.match(line)
    return found[1] if found else line


def _check_count(path: Path, count: int) -> None:
    if count > MAX_CELLS:
        raise InputError(
            f"{path} has {count} lines or cells, over the limit of {MAX_CELLS} for text; "
            "save the code as .npy or .mat."
        )


def _as_complex(pair: re.Match[str]) -> str:
    return f"({pair[1]}+{pair[2].removeprefix('+')}j)"


def _separator(lines: list[str]) -> str | None:
    """The separator of the numbers, whatever the title uses. None stands for spaces."""
    numeric = [line for line in lines if not re.search(r"[^\W\d]{2}", line)]
    numeric = [line for line in numeric if re.search(r"\d", line)]
    sample = "\n".join(numeric if 2 * len(numeric) >= len(lines) else lines[-1:])
    if re.search(r'"[^"\n]*[ ,;][^"\n]*[ ,;][^"\n]*"', sample):  # a list in a cell has its own
        sample = re.sub(r'"[^"\n]*"', "0", sample)
        return next(
            (sign for sign in ";\t," if sign in sample), "," if " " not in sample.strip() else " "
        )
    if ";" in sample:
        return ";"
    if re.search(r"\t\[|\]\t", sample) or (
        "\t" in sample and re.search(r"\t(?:[-+]?\d+ ){2}", sample)
    ):
        return "\t"
    if "\t" in sample and not re.search(r"(?<!\d),|,(?!\d)|\..*,|,.*\.", sample[:4096]):
        return "\t" if "," in sample or not re.search(r"\d +[-+]?\d", sample) else None
    if _is_one_column_with_decimal_commas(lines, numeric):
        return ";"
    return "," if "," in sample else None


def _is_one_column_with_decimal_commas(lines: list[str], numeric: list[str]) -> bool:
    """`1,5` is one number only under a heading for one column, unless the 1 counts the rows."""
    if len(numeric) < 2 or not all(re.fullmatch(r" *[+-]?\d+(,\d+)? *", x) for x in numeric):
        return False
    above = lines[: lines.index(numeric[0])]
    wholes = [line.split(",")[0].strip() for line in numeric]
    counts = any(wholes == [str(n + start) for n in range(len(wholes))] for start in (0, 1))
    is_named = bool(above) and "," not in above[-1] and heading(above[-1]).role == "phase"
    return is_named and not counts and any("," in line for line in numeric)


def _cells(line: str, separator: str | None) -> list[str]:
    if separator is None:
        return _words(line)
    if "[" in line and '"' not in line:  # a list in brackets is one cell
        line = re.sub(
            r"\[[^\[\]]*+\]",
            lambda list_: f'"{list_[0]}"' if re.match(r"\[ *[-+(\d]", list_[0]) else list_[0],
            line,
        )
    if '"' in line:
        cells = next(csv.reader([line], delimiter=separator, skipinitialspace=True))
    else:
        cells = line.split(separator)
    cells = [cell.strip() for cell in cells]
    while cells and not cells[-1]:
        cells.pop()
    return cells


def _words(line: str) -> list[str]:
    line = _SPACED_SIGN.sub(r"\1", line.replace('"', " "))
    # NumPy prints one value as `1.  -1.j`, while MATLAB takes `1 -1i` for two.
    joined = _PADDED_SIGN.sub("", line)
    is_pairs = "." in line or ("+" in line and not line.lstrip().startswith("+"))
    if is_pairs and all(re.search(r"[\d.][+-].*[ij]", w) for w in joined.split()):
        line = joined
    return line.split()


def list_cells(text: str) -> list[str]:
    """The items of a list in one cell, such as `1 1 -1` or `[1, 1j]`."""
    body = (
        re.sub(r"^[\[{(](.*)[\]})]$", r"\1", text)
        if text[:1] != "(" or text.count("(") == 1
        else text
    )
    return _cells(body, next((sign for sign in ";," if sign in body), None))


def array_rows(path: Path, first_line: int, body: str, *, wraps: bool | None = None) -> list[Row]:
    """The rows of `[1 -1; 1 1]`, of `[[1, 0], [0, 1]]`, or of a vector wrapped over lines.

    `wraps` says whether a line end starts no new row, if the language is known.
    """
    _check_count(path, body.count(",") + len(body.split()))
    separator = "," if "," in body else None
    if "[" in body or ";" in body:
        parts = re.split(r"\]\s*+,?\s*+\[|;", body.strip().removeprefix("[").removesuffix("]"))
        rows = [_cells(" ".join(part.split()), separator) for part in parts]
    else:
        lines = [line.strip() for line in body.strip().split("\n")]
        rows = [_cells(line, separator) for line in lines]
        # Only MATLAB starts a new row at a line end, and it would not leave the last one short.
        is_numpy = wraps is None and re.search(r"j|\d\.(?!\d)", body)
        if wraps or is_numpy or lines[0].endswith(",") or len(rows[-1]) < len(rows[0]):
            rows = [[cell for row in rows for cell in row]]
    return [Row(first_line + n, cells) for n, cells in enumerate(rows) if cells]


def _join_blocks(rows: list[Row]) -> list[Row]:
    """Put side by side the blocks that a console prints under `Columns 1 through 4`."""
    starts = [
        n
        for n, row in enumerate(rows)
        if row.cells[0].startswith("Column") and _COLUMNS.fullmatch(" ".join(row.cells))
    ]
    blocks = [rows[a + 1 : b] for a, b in zip(starts, [*starts[1:], None], strict=False)]
    if len(blocks) < 2 or len({len(block) for block in blocks}) != 1:
        return rows
    return rows[: starts[0]] + [
        Row(parts[0].line, [cell for part in parts for cell in part.cells])
        for parts in zip(*blocks, strict=True)
    ]
