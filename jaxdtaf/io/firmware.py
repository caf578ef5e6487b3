"""Text for firmware: a C header, and hex for binary codes.

Each starts with a comment that states what it holds, so it reads back with no option.
"""

import re
import textwrap
from typing import Any

import numpy as np

from jaxdtaf.io import raw
from jaxdtaf.io.contents import statement
from jaxdtaf.io.tables.spelling import to_hex

MAX_VALUES = 2**18  # that stay inside the reader's limits


def to_header(values: np.ndarray, name: str, facts: dict[str, Any]) -> bytes:
    """A C array of phase indices, or of I and Q, with a first axis for the codes of a set."""
    stem = re.sub(r"\W+", "_", name, flags=re.ASCII).strip("_")[:60]
    stem = stem if stem[:1].isalpha() else f"code_{stem}".rstrip("_")
    upper, phases = stem.upper(), facts.get("phases")
    defines = {"LENGTH": values.shape[-1], "CODES": facts.get("codes"), "PHASES": phases}
    defines["SAMPLE_RATE_HZ"] = facts.get("sample_rate")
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


def to_hex_lines(bits: np.ndarray, facts: dict[str, Any]) -> bytes:
    """A line for each binary code."""
    return _joined([f"# {statement(facts)}", *map(to_hex, np.atleast_2d(bits))])


def _joined(lines: list[str]) -> bytes:
    return ("\n".join(lines) + "\n").encode()
