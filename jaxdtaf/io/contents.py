"""What a reader finds in a file, and what each later step decides about it."""

import json
import re
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from jaxdtaf.errors import real_number, whole_number
from jaxdtaf.io.purpose import Purpose

_STATEMENT = re.compile(r"jaxdtaf (\{.*\})")


@dataclass(frozen=True)
class Contents:
    """The numbers in a file, with whatever the file states about them.

    Attributes:
        values: An array; or, until its layout is settled, a `Table`.
        description: How they have been read so far.
        notes: What the user should know, as it was skipped, mended or is in doubt.
        layout: Where the codes are, in a file that says it holds a set.
        is_waveform: Whether they are a recording's samples, with any channels in columns.
        is_shaped: Whether they are samples that are not rectangular chips.
        may_be_sampled: Whether they look so, though nothing says that they are.
        is_on_carrier: Whether they are the real signal of a WAV file of ours, still on its carrier.
        is_paired: Whether two rows or columns with no headings were taken for I and Q.
        is_segmented: Whether the file has marked its pulses, so that none need be looked for.
        padding: The silent samples that have been taken off the start and off the end.
        frame: The zeros among those, if there were as many on each side.
        mixed_from, margin: The carrier that they were taken off, in cycles per sample, and the
            samples that this has added on each side.
        main_lobe: Where that ends, in chips, if the file shows it.
        filter_form: That of values which a file of ours states to be taps.
        filter: The taps that a result holds beside its code.
        amplitude: The factor that a file of ours has on its samples, which the values lack.
        purpose: What a file of ours says of the design that it came from.
    """

    values: Any
    description: str
    notes: tuple[str, ...] = ()
    phase_unit: str | None = None
    phases: int | None = None
    samples_per_chip: float | None = None
    length: int | None = None
    layout: str | None = None
    sample_rate: float | None = None
    carrier: float | None = None
    may_be_bits: bool = True
    is_text: bool = False
    is_waveform: bool = False
    is_shaped: bool = False
    may_be_sampled: bool = False
    is_on_carrier: bool = False
    is_paired: bool = False
    is_segmented: bool = False
    padding: tuple[int, int] = (0, 0)
    frame: int = 0
    mixed_from: float | None = None
    margin: int = 0
    main_lobe: float | None = None
    is_result: bool = False
    filter_form: str | None = None
    filter: np.ndarray | None = None
    purpose: Purpose = Purpose()  # noqa: RUF009
    amplitude: float = 1.0

    def read_as(self, values: Any, words: str) -> "Contents":
        """These contents after one more decision, which joins the description."""
        return replace(self, values=values, description=f"{self.description}, {words}")

    def noting(self, note: str) -> "Contents":
        return replace(self, notes=(*self.notes, note))


def statement(facts: dict[str, Any]) -> str:
    """One line of a comment in which a file of ours says what it holds.

    Nothing in it can end a comment or join the next line, whatever a user's label is.
    """
    text = json.dumps({name: value for name, value in facts.items() if value is not None})
    return "jaxdtaf " + re.sub(r"[/*?`%;]", lambda sign: f"\\u{ord(sign[0]):04x}", text)


def has_statement(text: str) -> bool:
    """Whether this text has a `statement`, and so is from a file of ours."""
    return bool(_STATEMENT.search(text))


def stated_in(text: str) -> dict[str, Any]:
    """The checked facts of the `statement` in this text; none if it has none."""
    found = _STATEMENT.search(text)
    facts = json.loads(found[1]) if found else {}
    for name in facts.keys() & {"length", "codes", "phases", "repeat", "word_bits", "frames"}:
        facts[name] = whole_number(f"The stated {name}", facts[name], 1)
    for name in facts.keys() & {"samples_per_chip", "scale", "amplitude", "carrier", "sample_rate"}:
        facts[name] = real_number(f"The stated {name}", facts[name], 0, exclusive=True)
    return facts


def as_stated(values: np.ndarray, description: str, facts: dict[str, Any]) -> Contents:
    """The contents of a file of ours, from its samples or indices with a code in each row."""
    values = values.reshape(facts.get("codes", 1), -1)
    return Contents(
        values if "phases" in facts else values / facts.get("scale", 1),
        description,
        phases=facts.get("phases"),
        samples_per_chip=facts.get("samples_per_chip"),
        sample_rate=facts.get("sample_rate"),
        length=facts.get("length"),
        layout="rows" if len(values) > 1 else None,
        filter_form=facts.get("filter_form"),
        purpose=Purpose.from_facts(facts.get("design")),
        amplitude=facts.get("amplitude", 1.0),
    )


def join_iq(i: np.ndarray, q: np.ndarray) -> np.ndarray:
    """I + jQ without arithmetic, which would warn of an infinity and spread it to both parts."""
    values = np.empty(i.shape, np.complex128)
    with np.errstate(invalid="ignore"):
        values.real, values.imag = i, q
    return values
