"""Where searches begin: codes from formulas, and changed copies of good ones.

All are angles in radians, with a start in each column. No stored code is among them.
"""

import numpy as np
from jaxtyping import Float

Starts = Float[np.ndarray, "variables starts"]
