"""Check values that were computed independently with SciPy, and closed forms."""

import math

import numpy as np
import pytest
import sympy as sp
from scipy import optimize
from support import DEMOGRAPHY, stable

from estimator import analyze
from estimator.model.expressions import parse_expression


def modes(equilibrium):
    return np.sort_complex([complex(*pair) for pair in equilibrium["eigenvalues"]])


@pytest.mark.parametrize(
    ("name", "changes", "r0", "state", "within"),
    [
        ("seird", {"beta": 0.02, "gamma1": 0.9}, 0.636855, [180, 0, 0, 0], 1e-6),
        ("seird", {}, 1.629164, [110.486111, 43.710083, 6.099081, 19.704724], 1e-6),
        ("seir_chd", {}, 10.384878, [1.186690, 1.939789, 0.394472, 1.192372], 1e-6),
        ("seabpr", {"epsilon": 0.0714, "rho": 0.07}, 0.131136, [1, 0, 0, 0, 0, 0], 1e-10),
        (
            "seabpr",
            {},
            1.214286,
            [0.8235294118, 0.0137509549, 0.0006420679, 0.0010107137, 0.0011317562, 0.1583506368],
            1e-10,
        ),
    ],
)
def test_the_papers_cases(name, changes, r0, state, within):
    analysis = analyze(name, set=changes, published=True)
    assert pytest.approx(r0, abs=1e-6) == analysis.R0
    assert list(stable(analysis)["state"].values()) == pytest.approx(state, abs=within)
    assert [e["kind"] for e in analysis.equilibria] == ["disease_free", "endemic"][: 1 + (r0 > 1)]
    assert all(e["routh_verdict"] == e["verdict"] for e in analysis.equilibria)


@pytest.mark.parametrize(
    ("name", "formula"),
    [
        ("seird", "alpha1*beta*pi / (mu*(alpha1 + alpha2 + mu)*(gamma1 + mu + mu1))"),
        ("sir_demography", "beta*K / (mu + alpha + gamma)"),
        ("seir_chd", "beta*alpha*(theta + p*(delta + mu)) / (mu*(delta + theta + mu)*(gamma + mu + mu1))"),
        ("sird", "beta*N / (gamma + delta)"),
        ("seabpr", "beta*pi / (mu*(mu + epsilon + rho))"),
        ("sir", "beta/gamma"),
        ("seir", "beta/gamma"),
    ],
)
def test_r0_formulas(name, formula):
    printed = analyze(name).summary["R0_formula"]
    assert sp.cancel(parse_expression(printed, "") - parse_expression(formula, "")) == 0


@pytest.mark.parametrize("name", ["seird", "seir_chd", "seabpr"])
def test_closed_forms_of_the_endemic_point_give_its_numbers(name):
    numeric = analyze(name, published=True)
    known = {**numeric.summary["values"], "R0": numeric.R0}
    for compartment, text in analyze(name).summary["equilibrium_formulas"][1]["state"].items():
        value = parse_expression(text, "")
        known[compartment] = float(value.subs({s: known[s.name] for s in value.free_symbols}))
        assert known[compartment] == pytest.approx(stable(numeric)["state"][compartment], rel=1e-9)


def test_seird_eigenvalues_and_bound():
    analysis = analyze("seird", published=True)
    expected = [-1.449392, -0.172285 - 0.109012j, -0.172285 + 0.109012j, -0.016667]
    assert modes(stable(analysis)) == pytest.approx(expected, abs=1e-6)
    assert analysis.summary["population"]["bound"] == pytest.approx(180)
    assert analysis.summary["population"]["bound_formula"] == "pi/mu"
    assert "R0_from_age" not in analysis.derived  # it needs lifelong immunity


def test_demographic_sir_and_its_derived_quantities():
    analysis = analyze("sir_demography", set=DEMOGRAPHY, life_expectancy=70, age_at_infection=4.8)
    endemic = stable(analysis)
    assert pytest.approx(15.700219, abs=1e-6) == analysis.R0
    assert endemic["state"]["S"] == pytest.approx(63693.380, abs=1e-3)
    assert endemic["state"]["I"] == pytest.approx(512.20275, abs=1e-5)
    assert modes(endemic)[:2] == pytest.approx([-0.112144 - 2.339125j, -0.112144 + 2.339125j], abs=1e-6)
    expected = {
        "herd_immunity_threshold": 0.936307,
        "mean_age_at_infection": 4.761834,
        "interepidemic_period": 2.686126,
        "interepidemic_period_approximate": 2.683779,
        "R0_from_age": 15.700219,
        "growth_rate": 410 - 26.1 - 1 / 70,
        "doubling_time": math.log(2) / (410 - 26.1 - 1 / 70),
    }
    assert {name: analysis.derived[name] for name in expected} == pytest.approx(expected, abs=1e-6)
    assert analysis.derived["R0_from_given_age"] == pytest.approx(15.58, abs=0.005)
    assert analysis.summary["elasticities"]["gamma"] == pytest.approx(-26 / (26.1 + 1 / 70), abs=1e-7)


def test_seir_chd_shares_are_of_the_grown_population():
    healthy, endemic = analyze("seir_chd", published=True).equilibria
    assert healthy["state"]["s"] == pytest.approx(12.323634, abs=1e-6)
    assert (healthy["stable"], healthy["eigenvalues"][0][0]) == (False, pytest.approx(0.425047, abs=1e-6))
    assert sum(endemic["state"].values()) == pytest.approx(4.713, abs=1e-3)
    assert endemic["shares"]["i"] == pytest.approx(0.0837, abs=5e-5)


def test_the_sulawesi_solution_is_an_equilibrium():
    analysis = analyze(
        "seir_chd",
        published=True,
        set={"alpha": 0.057081, "beta": 0.626030, "theta": 0.255389, "gamma": 0.017541},
    )
    assert pytest.approx(7.4766, abs=1e-3) == analysis.R0
    observed = np.array([485665, 165670, 141755, 103217]) / 896316
    assert list(stable(analysis)["state"].values()) == pytest.approx(observed, rel=1e-4)


def test_closed_models_give_final_size_and_peak():
    assert analyze("sird", published=True, initial={"S": 80, "I": 13, "R": 4, "D": 1}).derived[
        "peak[I]"
    ] == pytest.approx(81.835660, abs=1e-6)
    derived = analyze("sir", set={"beta": 0.5, "gamma": 0.25, "N": 1000}).derived
    assert derived["attack_rate"] == pytest.approx(
        optimize.brentq(lambda z: 1 - z - math.exp(-2 * z), 0.1, 1), rel=1e-7
    )
    assert derived["peak[I]"] == pytest.approx(1000 * (1 - (1 + math.log(2)) / 2), rel=1e-7)
