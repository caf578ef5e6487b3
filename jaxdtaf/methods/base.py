"""What a method is."""

import dataclasses
from typing import Any, ClassVar, Self

import equinox as eqx

from jaxdtaf.problem import Problem
from jaxdtaf.runs.run import PEAK, Run, Status


class Method(eqx.Module):
    """A way to design a code. Subclass it, and write `solve`.

    Its annotated attributes are its settings, as in a frozen dataclass. They are stored with every
    result, so they must be values that JSON can hold.

    Attributes:
        name: What results and tables call it. The class's name in lower case by default.
        criterion: The field of `Metrics` that it minimises, by which its codes are ranked.
        takes_loss: Whether `design` may give it a loss, by which its codes are then ranked.
        resumable: Whether it takes a checkpoint, which holds its best code at least.
        path_settings: The settings that must not change when a run is resumed.
        final: The ends after which a checkpoint has nothing more to give.
    """

    name: ClassVar[str]
    criterion: ClassVar[str] = PEAK
    takes_loss: ClassVar[bool] = True
    resumable: ClassVar[bool] = True
    path_settings: ClassVar[tuple[str, ...]] = ()
    final: ClassVar[tuple[Status, ...]] = (Status.COMPLETED, Status.CONVERGED, Status.TIME_LIMIT)

    def __init_subclass__(cls, **options: Any) -> None:
        super().__init_subclass__(**options)
        if "name" not in vars(cls):  # checkpoints and studies tell methods apart by it
            cls.name = cls.__name__.lower()

    @property
    def settings(self) -> dict[str, Any]:
        """The constructor's arguments, as plain values."""
        return {field.name: getattr(self, field.name) for field in dataclasses.fields(self)}

    def replace(self, **changes: Any) -> Self:
        """A copy with some settings changed."""
        return dataclasses.replace(self, **changes)

    def solve(self, run: Run) -> Status | None:
        """Offer codes to `run` until done, and say how that came about. None means completed."""
        raise NotImplementedError

    def check(self, problem: Problem) -> None:
        """Raise `InputError` if this method cannot take the problem on."""

    @property
    def uses_device(self) -> bool:
        """Whether JAX does most of its work. If not, a sweep gives it a core beside any GPU."""
        return True

    def memory(self, problem: Problem) -> float:
        """About the bytes that a run needs, for a sweep to choose how many go side by side."""
        return 0.0

    def quick(self) -> "Method":
        """A version that takes seconds, for trying a study out."""
        return self

    def portable(self) -> "Method":
        """A version that leaves no setting to the machine, for a study's workers."""
        return self
