"""Text for firmware and FPGAs: a C header, a `$readmemh` file, and hex for binary codes.

Each starts with a comment that states what it holds, so it reads back with no option.
"""

import re
import textwrap
from pathlib import Path
from typing import Any

import numpy as np

from jaxdtaf.errors import InputError
from jaxdtaf.io import raw
from jaxdtaf.io.contents import Contents, as_stated, stated_in, statement
from jaxdtaf.io.limits import parsing
from jaxdtaf.io.options import FLAG, Options
from jaxdtaf.io.tables.cells import decode
from jaxdtaf.io.tables.spelling import to_hex

MAX_VALUES = 2**18  # that stay inside the reader's limits
IQ_DIGITS = 8


def to_header(values: np.ndarray, name: str, facts: dict[str, Any]) -> bytes:
    """A C array of phase indices, or of I and Q, with a first axis for the codes of a set."""
    stem = re.sub(r"\W+", "_", name, flags=re.ASCII).strip("_")[:60]
    stem = stem if stem[:1].isalpha() else f"code_{stem}".rstrip("_")
    upper, phases = stem.upper(), facts.get("phases")
    defines = {"LENGTH": values.shape[-1], "CODES": facts.get("codes"), "PHASES": phases}
    if phases:
        kind, array, words = (
            f"uint{8 if phases <= 256 else 16}_t",
            f"{stem}_indices",
            values.astype(str),
        )
    else:
        pairs = np.frombuffer(raw.encode(values, "sc16"), "<i2").reshape(-1, 2)
        kind, array = "int16_t", f"{stem}_iq"
        words = np.reshape([f"{{{i},{q}}}" for i, q in pairs.tolist()], values.shape)
    wrap = {"initial_indent": " " * 4, "subsequent_indent": " " * 4, "break_on_hyphens": False}
    rows = [textwrap.fill(", ".join(row), 100, **wrap) for row in np.atleast_2d(words)]  # type: ignore[arg-type]
    sizes = f"[{upper}_CODES]" * (values.ndim > 1) + f"[{upper}_LENGTH]" + "[2]" * (not phases)
    lines = [
        f"/* {statement(facts)} */",
        f"#ifndef {upper}_JAXDTAF_H",
        f"#define {upper}_JAXDTAF_H",
        "#include <stdint.h>",
        *(f"#define {upper}_{key} {value}" for key, value in defines.items() if value),
        f"static const {kind} {array}{sizes} = {{",
        rows[0] if values.ndim == 1 else ",\n".join(f"  {{\n{row}\n  }}" for row in rows),
        "};",
        "#endif",
    ]
    return _joined(lines)


def to_memory(values: np.ndarray, facts: dict[str, Any]) -> bytes:
    """A word a line, code after code: an index, or I above Q in 16 bits each."""
    if phases := facts.get("phases"):
        digits, words = len(f"{phases - 1:x}"), values.ravel()
    else:
        i, q = np.frombuffer(raw.encode(values, "sc16"), "<u2").reshape(-1, 2).T.astype(np.int64)
        digits, words = IQ_DIGITS, i << 16 | q
    return _joined([f"// {statement(facts)}", *(f"{word:0{digits}X}" for word in words.tolist())])


def to_hex_lines(bits: np.ndarray, facts: dict[str, Any]) -> bytes:
    """A line for each binary code."""
    return _joined([f"# {statement(facts)}", *map(to_hex, np.atleast_2d(bits))])


def read_memory(path: Path, options: Options) -> Contents:
    """The words of a `$readmemh` file."""
    options.forbid("a $readmemh file", "variable")
    text = decode(path)
    with parsing(path, "a $readmemh file"):
        facts = stated_in(text)
        words = re.sub(r"/\*[^*]*+(?:\*(?!/)[^*]*+)*+(?:\*/|\Z)|//.*|_", "", text).split()
        words = words[1:] if words and re.fullmatch("@0+", words[0]) else words
        if odd := next(
            (word for word in words if not re.fullmatch("[0-9a-fA-F]{1,8}", word)), None
        ):
            raise ValueError(f"{odd[:20]!r} is no word of up to {IQ_DIGITS} hex digits")
        values = np.array([int(word, 16) for word in words], np.uint32)
        if "phases" in facts or (not facts and (options.phases or options.phase_unit == "index")):
            return as_stated(values, "a $readmemh file", facts)
        if {len(word) for word in words} != {IQ_DIGITS}:
            raise InputError(
                f"The words of {path} are not I and Q in {IQ_DIGITS} hex digits; if they are "
                f"indices out of M phases, give {FLAG['phases']}."
            )
        samples = raw.decode((values >> 16 | values << 16).astype("<u4").tobytes(), "sc16")
        return as_stated(
            samples, "a $readmemh file of I above Q", {"scale": raw.FULL_SCALE} | facts
        )


def _joined(lines: list[str]) -> bytes:
    return ("\n".join(lines) + "\n").encode()
