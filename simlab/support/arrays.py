"""Names for the array types, and named tuples of arrays."""

from functools import lru_cache
from typing import Annotated, Any, TypeVar

import numpy as np
from numpy.typing import NDArray

Array = NDArray[np.floating[Any]]  # always float64
Indices = NDArray[np.intp]
Mask = NDArray[np.bool_]
# In a `Struct` an array has one dimension, unless it is declared as one of these.
Array2D = Annotated[Array, 2]
Array3D = Annotated[Array, 3]
Indices2D = Annotated[Indices, 2]

Columns = TypeVar("Columns", bound=tuple[Any, ...])


@lru_cache(maxsize=1024)
def as_indices(indices: tuple[int, ...]) -> Indices:
    """Return some indices as an array, which is shared and must not be changed."""
    return np.array(indices, dtype=np.intp)


def joined(first: Columns, second: tuple[Any, ...]) -> Columns:
    """Concatenate two named tuples of arrays, field by field."""
    kind: Any = type(first)
    return kind(*map(np.concatenate, zip(first, second, strict=True)))  # type: ignore[no-any-return]
