"""The equations handed to a solver, and what comes back."""

from collections.abc import Sequence
from dataclasses import dataclass
from enum import IntEnum

import sympy as sp

from estimator.arrays import Floats, Integers
from estimator.model import Model

RELATIVE_TOLERANCE = 1e-6
# Errors are relative down to this share of the smallest occupied compartment at the start, and
# absolute below it. That treats a model in people and a model in fractions alike.
NEGLIGIBLE_SHARE = 1e-3


class Status(IntEnum):
    SOLVED = 0
    STIFF = 1  # given up by the explicit method; solved by LSODA unless it ends as FAILED
    FAILED = 2
    SKIPPED = 3  # its inputs were not finite


@dataclass(frozen=True)
class System:
    """`rates` of the compartments, then of the counters.

    A counter adds up a flow between one stop and the next. It restarts at each stop, since
    differencing a running total would lose small counts to rounding.
    """

    compartments: tuple[str, ...]
    parameters: tuple[str, ...]
    rates: tuple[sp.Expr, ...]

    @classmethod
    def of(cls, model: Model, counters: Sequence[sp.Expr] = ()) -> "System":
        return cls(model.compartments, model.rate_parameters, (*model.equations.values(), *counters))


@dataclass(frozen=True)
class Solution:
    states: Floats  # (stops, compartments + counters, draws); NaN for a draw that was not solved
    status: Integers  # (draws,)
