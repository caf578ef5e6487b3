"""A table whose layout is still open: its numbers, what stands over them, and its other cells."""

import re
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from jaxdtaf.errors import InputError
from jaxdtaf.io.tables.cells import Row, number
from jaxdtaf.io.tables.headings import Heading
from jaxdtaf.io.tables.spelling import is_spelled

_FACT = re.compile(
    r"(n|len(gth)?|prn|seed|n?[pi]sl[lr]?|mf|merit([ _]?factor)?|energy|total|sum)[ _]?\(?(db)?\)?",
    re.IGNORECASE,
)


@dataclass(frozen=True)
class Table:
    """The rows of a file from its first number on.

    Attributes:
        values: A matrix. Where a cell of text is no finite number, it is NaN.
        rows: The cells as they were typed; None for an array.
        names: What a line of as many names calls each column; empty if there is no such line.
        headings: What is known of each column's meaning; empty if nothing is.
        codes: By row and column, the cells that each hold a whole code: text, or an array.
        length: That of such codes, if a title states it.
        skipped: The columns on the left that have been set aside.
    """

    source: str
    values: np.ndarray
    rows: list[Row] | None = None
    names: list[str] = field(default_factory=list)
    headings: list[Heading] = field(default_factory=list)
    codes: dict[tuple[int, int], Any] = field(default_factory=dict)
    length: int | None = None
    skipped: int = 0

    @classmethod
    def of(cls, source: str, array: np.ndarray) -> "Table":
        """The table of a vector, of a matrix, or of an array of cells."""
        array = array.squeeze() if array.ndim > 2 else array
        if array.ndim > 2:
            shape = "×".join(map(str, array.shape))
            raise InputError(f"{source} holds a {shape} array; save a vector or a matrix of codes.")
        matrix = array.reshape(len(array) if array.ndim else 1, -1 if array.size else 0)
        if array.dtype.hasobject:
            codes = {place: cell for place, cell in np.ndenumerate(matrix) if _is_code(cell)}
            values = np.array([_as_number(cell) for cell in matrix.flat]).reshape(matrix.shape)
            return cls(source, values, codes=codes)
        if array.dtype.kind not in "biufc":
            raise InputError(f"{source} holds {array.dtype} values; save the code as numbers.")
        if array.size < 2:
            count = "one number" if array.size else "no numbers"
            raise InputError(f"{source} holds {count}; a code has at least 2 chips.")
        return cls(source, matrix.astype(complex if np.iscomplexobj(matrix) else float))

    @property
    def width(self) -> int:
        return self.values.shape[1]

    def heading(self, column: int) -> Heading:
        return self.headings[column] if self.headings else Heading("")

    def with_role(self, role: str) -> list[int]:
        """The columns whose headings give them this role."""
        found = [n for n, each in enumerate(self.headings) if each.role == role]
        if role == "re" and len(found) > 1:  # `i` beside `re` counts the rows
            return [n for n in found if self.headings[n].name != "i"]
        return found

    def cell(self, row: int, column: int) -> str:
        """As it was typed, and empty beyond the end of its row."""
        cells = self.rows[row].cells if self.rows else [str(self.values[row, column])] * self.width
        return cells[column] if column < len(cells) else ""

    def without(self, *, header: bool, index: bool) -> "Table":
        """The table under its first row, or beside its first column."""
        rows = self.rows and self.rows[header:]
        return replace(
            self,
            values=self.values[int(header) :, int(index) :],
            rows=(rows and index and [row._replace(cells=row.cells[1:]) for row in rows]) or rows,
            names=self.names[index:],
            headings=self.headings[index:],
            skipped=self.skipped + index,
        )

    @property
    def used(self) -> list[int]:
        """The columns that are not empty, labels or facts. In a lone row, a gap is a lost chip."""
        facts = self.facts
        columns = [n for n in range(self.width) if n not in facts]
        if self.rows is None or not np.isnan(self.values).any():
            return columns
        if len(self.rows) == 1:
            return [
                n for n in columns if n or not (self._is_labels(0) and len(self.cell(0, 0)) > 3)
            ]
        return [n for n in columns if not self._is_labels(n)]

    @property
    def facts(self) -> list[int]:
        """The few columns that are headed as figures about a code, such as its length or PSL."""
        has_letters = sum(len(name) == 1 and name.isalpha() for name in self.names) > 2
        found = [
            n
            for n, name in enumerate(self.names)
            if _FACT.fullmatch(name) and not (has_letters and len(name) == 1)
        ]
        return found if self.width - len(found) > 2 else []

    def numbers(self, rows: Any, columns: Any) -> np.ndarray:
        """These rows of these columns. Every cell of text among them must be a finite number."""
        values = self.values[rows][:, columns]
        if self.rows is not None and np.isnan(values).any():
            row, column = np.argwhere(np.isnan(values))[0]
            row, column = (
                np.arange(len(self.values))[rows][row],
                np.arange(self.width)[columns][column],
            )
            raise not_a_number(self.source, self.rows[row], column, self.skipped)
        return (
            values
            if self.rows is None or values.imag.any() or self._has_imaginary(rows, columns)
            else values.real
        )

    def _has_imaginary(self, rows: Any, columns: Any) -> bool:
        """Whether the first of these cells is written as a complex number, though it is real."""
        row, column = np.arange(len(self.values))[rows][0], np.arange(self.width)[columns][0]
        return isinstance(number(self.cell(row, column)), complex)

    def _is_labels(self, column: int) -> bool:
        if not np.isnan(self.values[:, column]).all():
            return False
        cells = [self.cell(row, column) for row in range(len(self.values))]
        return not any(cells) or all(cell[:1].isalpha() and number(cell) is None for cell in cells)


def not_a_number(source: Any, row: Row, column: int, skipped: int = 0) -> InputError:
    where, cell = f"Line {row.line} of {source}", "".join(row.cells[column : column + 1])
    if cell:
        return InputError(
            f"{where} has {cell[:40]!r} where a finite number belongs; write it like -0.5 or "
            "1+2i, or start the line with # if it is a comment."
        )
    return InputError(
        f"{where} has no value in column {column + skipped} (counting from 0); fill it in. If the "
        "lines are codes of different lengths, choose one with --row (row=). If the commas are "
        "decimal commas, change them to points."
    )


def _is_code(cell: Any) -> bool:
    return is_spelled(cell) if isinstance(cell, str) else np.size(cell) > 1


def _as_number(cell: Any) -> complex | float:
    if isinstance(cell, str):
        cell = number(cell + "1" * (cell in ("+", "-")))
    is_number = cell is not None and np.size(cell) == 1 and np.asarray(cell).dtype.kind in "biufc"
    return np.asarray(cell).item() * 1.0 if is_number else np.nan
