"""Arrays in MATLAB, C or Python source, or as a console prints them. They are parsed, never run."""

import json
import re
from collections.abc import Iterator
from functools import partial
from pathlib import Path

import numpy as np

from jaxdtaf.errors import InputError
from jaxdtaf.io.tables.cells import Row, array_rows, number
from jaxdtaf.io.tables.framing import table_of
from jaxdtaf.io.tables.spelling import is_spelled
from jaxdtaf.io.tables.table import Table
from jaxdtaf.io.variables import Variable

_COMMENT = re.compile(
    r"/\*[^*]*+(?:\*(?!/)[^*]*+)*+(?:\*/|\Z)|^ *%\{ *$.*?(?:^ *%\} *$|\Z)|(?:%|#|//)[^\n]*+",
    re.DOTALL | re.MULTILINE,
)
_CONTINUATION = re.compile(r"(?:\.\.\.[ \t]*+(?:[A-Za-z][^\n\]]{0,200}+)?|\\[ \t]*+)\n")
# A console's prompts, and the line that opens a MATLAB function.
_IDLE = re.compile(r"^[ \t]*+(?:>>>? |(?:In |Out)\[\d++\]:|function\b.*+)", re.MULTILINE)
_DIRECTIVE = re.compile(r"#(?:if|ifn?def|else|elif|include)\b")
_MEASURE = re.compile(r"\b(?:length|numel|len|size|sizeof) *+\([^()]*+\)|\w++\.(?:size|shape)")
_MAKERS = r"(?:\w++\.)?(?:array|asarray|tensor|single|double|logical|complex(?:64|128)?|u?int\d++)"
_START = re.compile(
    rf"(?:\A\s*+|(?<![\w.])(?P<name>[A-Za-z_][\w.]*+)(?P<sizes>(?: *+\[[\w *]*+\])*+)"
    rf"(?: *+:[^=\n]{{1,40}}+)? *+=(?!=)\s*+)"
    rf"(?P<maker>{_MAKERS} *+\(\s*+)?(?P<open>[\[{{('\"])"
)
_END = re.compile(
    r"(?:,\s*+(?:dtype *+= *+)?[\w.'\"<>]++\s*+)?(?P<close>\s*+\))?(?P<turn>\.?')? *+(?:[;,]|$)",
    re.MULTILINE,
)
_ASSIGNED = re.compile(r"(?<![\w.])([A-Za-z_][\w.]*+) *+(?:[(\[{][^=\n;]{0,80}+)?[-+*/]?=(?!=)")
_CHANGED = re.compile(r"(?<![\w.])(\w++)\.(?:append|extend|insert|pop|remove|reverse|sort)\(")
_NUMBERS_ALONE = re.compile(r"^[ \t]*+[-+(]?\.?\d[\d.eij+\-,; \t()]*+$", re.MULTILINE)
_SCALAR = re.compile(r"\bnp\.(?:u?int|float|complex)\d++\(([^()]*+)\)")  # as NumPy 2 prints one
_CLOSING = {"[": "]", "{": "}", "(": ")", "'": "'", '"': '"'}


def literals(path: Path, text: str) -> dict[str, Variable]:
    """The arrays that source code states, by name; none if the text is no source code."""
    text = re.sub(r"<- *+c\(", "= (", text)  # R
    if not re.search(r"[=\[{]", text):
        return {}
    text = _IDLE.sub("", _COMMENT.sub(_blank, text))
    text = _CONTINUATION.sub(" ", text) if "=" in text else text  # NumPy's ... stands for a gap
    found: dict[str, Variable] = {}
    rest, done = [], 0
    for start, stop in _spans(text):
        name, body, end = start["name"] or "", text[start.end() : stop], _END.match(text, stop + 1)
        if not _holds_numbers(body, start["open"], name):
            continue
        is_matlab = path.suffix == ".m" or bool(end and end[0].endswith(";") and not end["close"])
        rows = _rows(path, text.count("\n", 0, start.end()) + 1, body, start["open"], is_matlab)
        is_plain = (
            end is not None and bool(end["close"]) == bool(start["maker"]) and name not in found
        )
        load = partial(_table, path, name, rows, start["sizes"] or "", end and end["turn"], body)
        found[name] = Variable(
            (len(rows), max(2, *(len(row.cells) for row in rows))),
            load if is_plain else partial(_refuse, path, name),
        )
        rest.append(text[done : start.start()])
        done = end.end() if end else stop + 1
    others = "\n".join([*rest, text[done:]])
    if _NUMBERS_ALONE.search(others):  # a table, whose title has brackets
        return {}
    for name in _computed(others, set(found)):
        shape = found[name].shape if name in found else (1, 2)
        found[name] = Variable(shape, partial(_refuse, path, name))
    return found


def _blank(comment: re.Match[str]) -> str:
    """C's conditions stay, so that a list which has any is refused."""
    directive = _DIRECTIVE.match(comment[0])
    return directive[0] if directive else "\n" * comment[0].count("\n")


def _computed(code: str, arrays: set[str]) -> set[str]:
    """The arrays that this code changes, and the names of whatever it makes of them."""
    names = set(_CHANGED.findall(code)) & arrays
    for found in _ASSIGNED.finditer(code):
        value = _MEASURE.sub("", re.split("[;\n]", code[found.end() : found.end() + 200])[0])
        if found[1] in arrays or arrays.intersection(re.findall(r"[A-Za-z_]\w*", value)):
            names.add(found[1])
    return names


def _spans(text: str) -> Iterator[tuple[re.Match[str], int]]:
    """Each opening of a literal, with the place of its closing sign."""
    place = 0
    while start := _START.search(text, place):
        opening, depth, place = start["open"], 1, len(text)
        for sign in re.compile(f"[{re.escape(opening + _CLOSING[opening])}]").finditer(
            text, start.end()
        ):
            depth += -1 if sign[0] == _CLOSING[opening] else 1
            if not depth:
                place = sign.end()
                yield start, sign.start()
                break


def _holds_numbers(body: str, opening: str, name: str) -> bool:
    if opening in "'\"":
        return bool(name) and is_spelled(body)
    words = re.findall(r"[^\s,;\[\]{}()]++", _SCALAR.sub(r"\1", body[:400]))[:3]
    is_array = len(words) > 1 and any(
        number(_plain(word)) is not None or is_spelled(word.strip("'\"")) for word in words
    )
    return is_array and (opening != "(" or (bool(name) and "," in body))


def _plain(body: str) -> str:
    """Without C's spellings: braces, suffixes, hex, and the I of <complex.h>."""
    body = re.sub(
        r"\b0x[0-9a-f]{1,8}(?=[ul]*\b(?!['\"]))",
        lambda digits: str(int(digits[0], 16)),
        body,
        flags=re.IGNORECASE,
    )
    body = re.sub(r"(?<=[\d.])[fFuUlL]{1,3}\b", "", body)
    return re.sub(r" *+\* *+(?:I|1[ij])\b", "i", body).translate(str.maketrans("{}", "[]", "'\""))


def _rows(path: Path, line: int, body: str, opening: str, is_matlab: bool) -> list[Row]:
    if opening in "'\"":
        return [Row(line, [body])]
    if re.match(r"\s*+\([^()]*,", body):  # tuples in a list
        body = body.translate(str.maketrans("()", "[]"))
    plain = _plain(_SCALAR.sub(r"\1", body)).strip().removesuffix(",")
    # MATLAB parts numbers at a space, even among commas; `1 -1i` is two.
    is_spaced = is_matlab or ("," in plain and "j" not in plain)
    if opening == "[" and is_spaced and not re.search("['\"]", body):
        plain = re.sub(r"(?<=[\w.])[ \t]++(?=[-+]?[\w.])", ", ", plain)
        if ";" in plain:  # a row that goes on over lines
            plain = re.sub(r"(?<=[\w.])\s++(?=[-+]?[\w.])", ", ", plain)
    return array_rows(path, line, plain, wraps=opening != "[" or (False if is_matlab else None))


def _table(
    path: Path, name: str, rows: list[Row], sizes: str, turn: str | None, body: str
) -> Table | np.ndarray:
    if re.match(r"\s*+[\[{]\s*+[\[{]", body):  # three levels: codes, chips, and I and Q
        return np.array(json.loads(re.sub(r",\s*+\]", "]", f"[{_plain(body)}]")), float) @ [1, 1j]
    table = table_of(path, [], rows)
    declared = [int(size) for size in re.findall(r"\[ *(\d+) *\]", sizes)]
    if declared and len(declared) == sizes.count("[") and np.prod(declared) != table.values.size:
        raise InputError(
            f"{name} in {path} declares {np.prod(declared)} values and lists {table.values.size}; "
            "correct its size, or list them all."
        )
    if not turn:
        return table
    values = table.numbers(slice(None), slice(None)).T
    return values.conj() + 0.0 if turn == "'" else values  # as in MATLAB


def _refuse(path: Path, name: str) -> np.ndarray:
    raise InputError(
        f"{path} computes with {name or 'its array'}, or sets it more than once, and no code is "
        "run; keep only the list of numbers, or save the result in a file."
    )
