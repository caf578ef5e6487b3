"""Text files: which kind one is, and writing CSV."""

import re
from dataclasses import replace
from pathlib import Path

import numpy as np

from jaxdtaf.codes import quantise
from jaxdtaf.io.chips import FULL_TURN
from jaxdtaf.io.contents import Contents, as_stated, join_iq, stated_in
from jaxdtaf.io.json_files import json_variables
from jaxdtaf.io.limits import parsing
from jaxdtaf.io.octave import is_octave, read_octave
from jaxdtaf.io.options import Options
from jaxdtaf.io.purpose import Purpose
from jaxdtaf.io.tables.cells import MAX_CELLS, decode, split
from jaxdtaf.io.tables.framing import framed
from jaxdtaf.io.tables.literals import literals
from jaxdtaf.io.tables.table import Table
from jaxdtaf.io.variables import choose

# The most rows of I and Q, at full precision, that stay inside the reader's limits.
MAX_CSV_ROWS = MAX_CELLS // 4
STATEMENT_REACH = 2**14  # characters: a user may have put a licence above it


def read_text(path: Path, options: Options, *, is_hex: bool = False) -> Contents:
    """The numbers of a text file in any of the forms that docs/files.md lists."""
    return parse_text(path, decode(path), options, is_hex=is_hex)


def parse_text(path: Path, text: str, options: Options, *, is_hex: bool = False) -> Contents:
    """`read_text`, for text that has been decoded."""
    if is_octave(text):
        return read_octave(path, text, options)
    with parsing(path, "JSON"):
        if (variables := json_variables(path, text)) is not None:
            return replace(choose(path, "JSON", variables, options), is_text=True)
    with parsing(path, "a table of numbers"):
        facts = stated_in(text[:STATEMENT_REACH])
        if variables := literals(path, text):
            found = replace(choose(path, "text", variables, options), is_text=True)
            return _our_header(found.values, facts) if facts else found
        options.forbid("a table, whose columns go by number (--column)", "variable")
        found = framed(
            path,
            split(path, re.sub(r".*jaxdtaf \{.*", "", text, count=1) if facts else text),
            options,
            "text",
            is_hex=is_hex,
        )
        if facts:  # hex of ours
            table = replace(found.values, length=facts.get("length"))
            found = replace(found, purpose=Purpose.from_facts(facts.get("design")))
            return replace(found, values=table, layout="rows" if "codes" in facts else None)
        return found


def to_csv(samples: np.ndarray, phase_unit: str | None, phases: int | None) -> bytes:
    """A heading and a row for each sample, or for each code of a set, with every digit."""
    if phase_unit is None and samples.ndim == 1:
        lines = ["re,im", *(f"{z.real!r},{z.imag!r}" for z in samples.tolist())]
    elif phase_unit is None:
        lines = [",".join(f"{z.real!r}{z.imag:+}j" for z in row) for row in samples.tolist()]
    else:
        if phase_unit == "index" and phases is not None:
            name, values = f"phase_index_of_{phases}", quantise(samples, phases)
        else:
            name = f"phase_{phase_unit}"
            values = np.angle(samples) / (2 * np.pi) * FULL_TURN[phase_unit]
        rows = values.reshape(len(values), -1).tolist()
        lines = [",".join([name] * len(rows[0])), *(",".join(map(repr, row)) for row in rows)]
    return ("\n".join(lines) + "\n").encode()


def _our_header(found: Table | np.ndarray, facts: dict) -> Contents:
    values = found.numbers(slice(None), slice(None)) if isinstance(found, Table) else found
    is_pairs = "phases" not in facts and np.isrealobj(values)
    return as_stated(join_iq(*values.T) if is_pairs else values, "a C header", facts)
