"""The threshold of a seasonal model, against a monodromy matrix from SciPy. All data are synthetic."""

import numpy as np
import pandas as pd
import pytest
from scipy import optimize
from scipy.integrate import solve_ivp
from support import CASES, codes, model, scipy_path

import estimator

TIGHT = {"method": "DOP853", "rtol": 1e-10, "atol": 1e-30}


def threshold(matrix, period):
    """`matrix(t, r)` is F(t) / r - V(t), of size 2."""

    def log_radius(r):
        found = solve_ivp(
            lambda t, y: (matrix(t, r) @ y.reshape(2, 2)).ravel(),
            (0, period),
            [1, 0, 0, 1],
            **TIGHT | {"atol": 1e-14},
        )
        return np.log(np.abs(np.linalg.eigvals(found.y[:, -1].reshape(2, 2))).max())

    return optimize.brentq(log_radius, 0.5, 3, xtol=1e-9)


def seir(forcing):
    flows = ["-> S: 0.02", "S ->: 0.02*S", f"S -> E: b*({forcing})*S*I", "E -> I: 3*E", "I ->: 5*I"]
    return model("S E I", "E I", flows)


def test_a_season_with_one_infected_compartment_has_the_threshold_of_its_mean():
    file, values = CASES / "models/seasonal.toml", {"mu": 0.02, "b": 40, "a": 0.4, "g": 49.98}
    analysis = estimator.analyze(file, set=values)
    assert pytest.approx(0.8, rel=1e-7) == analysis.R0 and analysis.derived["growth_rate"] == pytest.approx(
        -10
    )
    assert [(e["kind"], e["verdict"]) for e in analysis.equilibria] == [("disease_free", "stable")]
    at_peak = estimator.analyze(file, set=values | {"t": 0})
    assert (at_peak.R0, at_peak.derived["R0_seasonal"]) == pytest.approx((1.12, 0.8))
    assert "rates_frozen" in codes(at_peak.warnings)


@pytest.mark.parametrize(
    ("text", "forcing", "period"),
    [
        ("1 + 0.9*cos(6.283185307*t)", lambda t: 1 + 0.9 * np.cos(2 * np.pi * t), 1),
        (
            "1 + 0.5*sin(2*t) + 0.4*cos(3*t)",
            lambda t: 1 + 0.5 * np.sin(2 * t) + 0.4 * np.cos(3 * t),
            2 * np.pi,
        ),
        ("1 + 0.5*cos(5*t) + 0.5*cos(5.5*t)", lambda t: 1 + (np.cos(5 * t) + np.cos(5.5 * t)) / 2, 4 * np.pi),
        ("3*max(0, sin(4*t))", lambda t: 3 * max(0, np.sin(4 * t)), np.pi / 2),
    ],
)
def test_with_a_latent_stage_the_threshold_is_the_monodromy_matrixs(text, forcing, period):
    expected = threshold(lambda t, r: np.array([[-3, 5.1 * forcing(t) / r], [3, -5]]), period)
    analysis = estimator.analyze(seir(text), set={"b": 5.1})
    assert pytest.approx(expected, rel=1e-4) == analysis.R0
    assert analysis.summary["elasticities"]["b"] == pytest.approx(1, abs=1e-3)
    assert ("endemic" in [e["kind"] for e in analysis.equilibria]) == (expected > 1)


def test_seasonal_vectors_are_followed_along_their_own_orbit():
    flows = [
        "S -> I: b*S*W",
        "I -> S: 2*I",
        "U -> W: b*U*I",
        "W ->: 4*W",
        "U ->: 4*U",
        "-> U: 4*(1 + 0.9*cos(6*t))",
    ]
    analysis = estimator.analyze(model("S I U W", "I W", flows, "disease_free = { S = 1 }"), set={"b": 4})

    def matrix(t, r):
        vectors = 1 + 0.9 * 4 * (4 * np.cos(6 * t) + 6 * np.sin(6 * t)) / 52
        return np.array([[-2, 4 / r], [4 * vectors / r, -4]])

    assert pytest.approx(threshold(matrix, np.pi / 3), rel=1e-4) == analysis.R0


@pytest.mark.parametrize("written", [True, False])
def test_a_fit_gives_the_threshold_and_a_disease_below_it_dies_out(written):
    def forcing(t):
        return np.exp(0.6 * np.cos(2 * np.pi * t))

    def slope(t, y):
        infection = 4.2 * forcing(t) * y[0] * y[2]
        return [0.02 - infection - 0.02 * y[0], infection - 3 * y[1], 3 * y[1] - 5 * y[2]]

    times = np.arange(1, 37) / 12
    ill = scipy_path(slope, [0.999, 0, 0.001], times)[:, 2]
    b = "between(2, 8)" if written else {"start": "between(2, 8)", "season": True}
    fit = {
        "model": seir("exp(0.6*cos(6.283185307*t))" if written else "1"),
        "time_unit": "year",
        "parameters": {"b": b},
        "initial": {"S": 0.999, "I": 0.001},
        "observe": {"ill": {"prevalence": "I", "noise": "lognormal", "sigma": 0.002}},
    }
    result = estimator.fit(fit, data=pd.DataFrame({"time": times, "ill": ill}), ess=400)
    expected = threshold(lambda t, r: np.array([[-3, 4.2 * forcing(t) / r], [3, -5]]), 1)
    table = result.table
    assert table.loc["R0_seasonal", "q50"] == pytest.approx(expected, rel=1e-3) and expected < 1
    assert table.loc["R0", "q50"] == pytest.approx(4.2 * forcing(0) / 5, rel=0.01)
    assert (table.loc[["equilibrium[I]", "equilibrium_latest[I]"], "q97.5"] == 0).all()
    assert table.loc[["R0", "R0_seasonal", "equilibrium[I]"], "basis"].tolist() == ["start", "cycle", "cycle"]
    assert result.summary["probability_endemic_stable"] == 0 and "dies out" in result.to_html()
