"""Array types shared by every stage."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.floating[Any]]
Integers = NDArray[np.integer[Any]]
Mask = NDArray[np.bool_]

# Named values: each a number, or an array with one entry per draw.
Values = Mapping[str, Any]


def count_draws(values: Values) -> int:
    return max((np.size(value) for value in values.values()), default=1)


def select_draws(values: Values, which: Mask | Integers | slice) -> dict[str, Any]:
    return {name: value[which] if np.ndim(value) else value for name, value in values.items()}


def stack_values(values: Values, names: tuple[str, ...], draws: int) -> Floats:
    """The named values as rows of one array, shape (names, draws)."""
    stacked = np.empty((len(names), draws))
    for row, name in zip(stacked, names, strict=True):
        row[:] = values[name]
    return stacked
