"""Names for the array types."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Array = NDArray[np.floating[Any]]  # always float64
Indices = NDArray[np.intp]
Mask = NDArray[np.bool_]
