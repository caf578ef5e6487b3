"""The exception that carries a result through Ctrl-C."""

from jaxdtaf.runs.result import Design


class Interrupted(KeyboardInterrupt):
    """Ctrl-C stopped a design or a filter. The best so far, with its proof, is in `design`."""

    def __init__(self, design: Design) -> None:
        super().__init__(design)
        self.design = design
