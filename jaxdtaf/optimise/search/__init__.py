"""The global search: descents or anneals from many starting codes, in single precision.

`Starts` has one start in each column: its phases in radians, then any filter's variables. Starts
come from formulas, or are mutations of minima that the run has found. No stored code is used.
"""

import numpy as np
from jaxtyping import Float

Starts = Float[np.ndarray, "variables starts"]
