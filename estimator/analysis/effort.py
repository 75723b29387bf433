"""A limit on how long sympy may work, since it has none of its own."""

import sys
from collections.abc import Callable, Sequence
from typing import Any, TypeVar

import sympy as sp

Outcome = TypeVar("Outcome")

# In function calls, not seconds, so that a slow machine prints the same formulas. A million take about half a second.
TOTAL_CALLS = 3_000_000
CALLS_EACH = 1_200_000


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

    def tidy(self, expression: sp.Expr, likely: Sequence[sp.Expr] = ()) -> sp.Expr:
        """Factored if that can be done, and is not much longer. `likely` are sums that may be factors."""
        if isinstance(expression, sp.Max):
            return sp.Max(*map(self.tidy, expression.args), evaluate=False)
        if expression.is_Atom:
            return expression
        divided = self.attempt(lambda: _divided(expression, likely)) if likely else None
        start = expression if divided is None else divided
        found = [self.attempt(lambda: sp.factor(start)) if len(str(start)) < 250 else None, divided]
        return next(
            (e for e in found if e is not None and len(str(e)) <= 1.3 * len(str(expression))), expression
        )


def _divided(expression: sp.Expr, likely: Sequence[sp.Expr]) -> sp.Expr:
    """In lowest terms, with each likely factor divided out. That is far quicker than finding factors."""
    fraction, *divisors = sp.sfield([expression, *likely])[1]
    product = sp.S.One
    for polynomial, power in ((fraction.numer, 1), (fraction.denom, -1)):
        for divisor in divisors:
            while polynomial and len(divisor.numer) > 1 and not (parts := polynomial.div(divisor.numer))[1]:
                polynomial, product = parts[0], product * divisor.numer.as_expr() ** power
        product *= sp.factor_terms(polynomial.as_expr()) ** power
    return product
