import numpy as np
import pytest
import sympy as sp
from hypothesis import given, settings
from hypothesis import strategies as st
from support import model

from estimator.analysis.equilibria import EquilibriumFinder
from estimator.analysis.routh import characteristic_polynomial, hurwitz_determinants, routh_array


def random_model(random):
    """Stages with random branching and relapse, and perhaps vaccination, waning or a changing denominator."""
    stages = [f"I{i}" for i in range(random.integers(1, 4))]
    everyone = ["S", *stages, "R"]
    rate = iter(f"k{i}" for i in range(99))
    over = f"/({' + '.join(everyone)})" if random.random() < 0.4 else ""
    force = " + ".join(
        f"{next(rate)}*{stage}" for stage in stages if stage == stages[-1] or random.random() < 0.5
    )
    flows = [
        f"-> S: {next(rate)}",
        f"S -> I0: S*({force}){over}",
        *(f"{x} ->: {next(rate)}*{x}" for x in everyone),
    ]
    routes = list(zip(stages, everyone[2:], strict=True))
    routes += [(a, b) for a in stages for b in everyone if a != b and random.random() < 0.2]
    routes += [pair for pair in (("S", "R"), ("R", "S")) if random.random() < 0.5]
    return model(
        " ".join(everyone), " ".join(stages), flows + [f"{a} -> {b}: {next(rate)}*{a}" for a, b in routes]
    )


@pytest.mark.parametrize("seed", range(24))
def test_r0_stability_and_routh_hurwitz_agree_on_random_models(seed):
    random, draws = np.random.default_rng(seed), 30
    made = random_model(random)
    values = {name: 10 ** random.uniform(-1.3, 0.3, draws) for name in made.parameters}
    values["k0"] *= 10 ** random.uniform(-1, 2, draws)
    finder = EquilibriumFinder(made)
    r0, found = finder.next_generation(values, draws), finder.find(values, draws)
    assert (r0 > 1).tolist() == found.unstable[0].tolist() == (~found.stable[0]).tolist()
    assert found.endemic.any(axis=0)[r0 > 1].all()
    for slot, draw in np.argwhere(found.exists)[::4]:
        jacobian = finder.system.jacobian_at(values, found.states[slot])[draw]
        coefficients = characteristic_polynomial(sp.Matrix(jacobian).applyfunc(sp.Rational))
        growing = (np.linalg.eigvals(jacobian).real > 0).sum()
        assert routh_array(coefficients).unstable_roots == growing
        assert (
            all(d > 0 for d in hurwitz_determinants(coefficients))
            == (growing == 0)
            == found.stable[slot, draw]
        )

    finder.branches = None  # the numerical search must find what the algebra did
    searched = finder.find(values, draws)
    assert searched.pick(searched.preferred) == pytest.approx(
        found.pick(found.preferred), rel=1e-6, abs=1e-12, nan_ok=True
    )


@settings(max_examples=300)
@given(st.lists(st.integers(-2, 2), min_size=1, max_size=7))
def test_routh_counts_roots_through_zero_pivots_and_zero_rows(rest):
    polynomial = sp.Poly([1, *rest], sp.Symbol("x"))
    # Repeated roots are split off first, since they would blur in floating point.
    roots = np.concatenate(
        [np.roots(np.array(p.all_coeffs(), float)).repeat(n) for p, n in polynomial.sqf_list()[1]]
    )
    routh = routh_array(polynomial.all_coeffs())
    assert routh.unstable_roots == (roots.real > 1e-7).sum()
    assert (routh.verdict == "stable") == (roots.real < -1e-7).all()


def test_routh_reports_a_zero_pivot():
    routh = routh_array([sp.Integer(c) for c in (1, 1, 2, 2, 3)])
    assert (routh.zero_pivot, routh.unstable_roots) == (True, 2)
