"""A limit on how long sympy may work, since it has none of its own."""

import sys
from collections.abc import Callable
from typing import Any, TypeVar

import sympy as sp

Outcome = TypeVar("Outcome")

# In function calls, not seconds, so that a slow machine prints the same formulas. A million take about half a second.
TOTAL_CALLS = 2_500_000
CALLS_EACH = 600_000


class _Spent(BaseException):
    """Not an Exception, which sympy would catch in places."""


class Effort:
    def __init__(self) -> None:
        self.left = TOTAL_CALLS

    def attempt(self, work: Callable[[], Outcome]) -> Outcome | None:
        """The outcome of `work`; None if it takes too long, or sympy cannot do it."""
        floor, previous = max(self.left - CALLS_EACH, 0), sys.getprofile()

        def count(*_: Any) -> None:
            self.left -= 1
            if self.left < floor:
                raise _Spent

        try:
            sys.setprofile(count)
            return work()
        except (_Spent, RecursionError, sp.PolynomialError, NotImplementedError):
            return None
        finally:
            sys.setprofile(previous)

    def tidy(self, expression: sp.Expr) -> sp.Expr:
        """Factored if that can be done, and is no longer."""
        if isinstance(expression, sp.Max):
            return sp.Max(*map(self.tidy, expression.args), evaluate=False)
        factored = None if expression.is_Atom else self.attempt(lambda: sp.factor(expression))
        return (
            factored
            if factored is not None and len(str(factored)) <= 1.3 * len(str(expression))
            else expression
        )
