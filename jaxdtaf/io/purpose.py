"""What an exported file says of its design, beyond the numbers that it holds."""

import math
from typing import NamedTuple

LONGEST_TEXT = 200  # characters of a file's own words that a message repeats
ANALOGUE = "response or amplifier"  # the stages after the converter, where a file names none


class Purpose(NamedTuple):
    """The parts of a design that its level depends on, and that a file's numbers do not show.

    Attributes:
        stages: The stages that follow, in words, if the file holds the chips before them.
        analogue: The stages that follow, in words, if it holds the converter's samples.
        filter: The name of the file that has the receive filter.
        train: The number of pulses, if the rows are a train.
        min_delay: The least delay of its region in chips; 0 if the file does not state it.
        problem: The whole problem as JSON, in a file that holds the chips and states it.
        decimation: The factor by which its receiver is slower than its converter; 0 if it is not.
    """

    stages: str = ""
    analogue: str = ""
    filter: str = ""
    periodic: bool = False
    wideband: bool = False
    train: int = 0
    min_delay: float = 0
    problem: str = ""
    decimation: int = 0

    def to_facts(self) -> dict[str, object] | None:
        """The fields that are set, as a file states them; None if none is."""
        return {name: value for name, value in self._asdict().items() if value} or None

    @classmethod
    def from_facts(cls, facts: object) -> "Purpose":
        """The inverse of `to_facts`, which passes over whatever it does not understand."""
        stated = facts if isinstance(facts, dict) else {}

        def text(name: str) -> str:
            return "".join(filter(str.isprintable, str(stated.get(name) or "")[:LONGEST_TEXT]))

        def number(name: str) -> float:
            value = stated.get(name)
            return value if isinstance(value, int | float) and 0 < value < math.inf else 0

        return cls(
            text("stages"),
            text("analogue"),
            text("filter"),
            bool(stated.get("periodic")),
            bool(stated.get("wideband")),
            int(number("train")),
            number("min_delay"),
            decimation=int(number("decimation")),
        )
