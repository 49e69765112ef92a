"""The types of the NumPy arrays that are passed around."""

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]

Complexes = NDArray[np.complex128]
