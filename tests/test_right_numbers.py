"""Answers that could be confident and wrong. Right values are by hand or from SciPy; data are synthetic."""

import json
import re

import numpy as np
import pandas as pd
import pytest
from scipy import optimize
from scipy.integrate import solve_ivp
from support import CASES, SCHOOL, codes, model, problem_of, stable

import estimator
from estimator.analysis.outbreak import follow_outbreak
from estimator.inference.posterior import fit_posterior
from estimator.inference.stopwatch import Stopwatch
from estimator.problem.support import support_notes
from estimator.reporting.opening import opening_sentences
from estimator.reporting.words import Words
from estimator.result.caveats import sampling_notes

AQUATIC = {"mu": 5e-5, "N": 1e5, "b": 0.4, "g": 0.2, "phi": 5, "K": 2e5, "ma": 0.2, "e": 0.1, "m": 0.1}


def headline(result):
    return " ".join(opening_sentences(result, Words()))


def holds(result, name, truth):
    return result.table.loc[name, "q2.5"] < truth < result.table.loc[name, "q97.5"]


@pytest.mark.parametrize(
    "arguments",
    [
        {"source": CASES / "lockdown/change.toml"},
        {"source": CASES / "lockdown/lockdown.csv", "model": "seir", "population": 5e6},
    ],
)
def test_the_size_and_peak_after_a_lockdown_are_those_of_the_fitted_course(arguments):
    result = estimator.fit(**arguments, ess=400)
    table = result.table
    assert holds(result, "final_size", 14_584) and holds(result, "peak[I]", 2082)
    assert table.loc["final_size", "q50"] < 30_000 and table.loc["attack_rate", "q50"] < 0.006
    assert 30 < table.loc["peak_time[I]", "q50"] < 37
    assert table.loc["equilibrium[R]", "q50"] == pytest.approx(table.loc["final_size", "q50"], rel=0.02)
    assert table.loc["infections_so_far", "q50"] < table.loc["final_size", "q50"]
    names = ["R0", "R0_latest", "final_size", "infections_so_far", "initial[E]", "growth_rate"]
    assert table.loc[names, "basis"].tolist() == ["start", "latest", "course", "so_far", "constant", "start"]
    assert "only if the latest rates last" in headline(result) and "the fitted course" in result.to_html()


@pytest.mark.parametrize("last", [20, 70])
def test_a_peak_before_or_after_the_end_of_the_data_is_where_scipy_finds_it(last):
    def slope(t, y):
        infection = (0.5 if t < 15 else 0.35) * y[0] * y[1] / 1e6
        return [-infection, infection - 0.2 * y[1]]

    times = np.arange(0, 400, 0.01)
    path = solve_ivp(slope, (0, 400), [1e6 - 100, 100], t_eval=times, rtol=1e-10, atol=1e-8, max_step=0.5).y
    days = np.arange(0, last + 1, 5)
    fit = {
        "model": "sir",
        "parameters": {
            "N": 1e6,
            "gamma": 0.2,
            "beta": {"start": "between(0.2, 1)", "changes": [15], "factor": 0.7},
        },
        "initial": {"I": 100, "S": "N - I"},
        "observe": {"cases": {"incidence": "infection", "noise": "poisson"}},
    }
    data = pd.DataFrame({"day": days[1:], "cases": np.rint(-np.diff(path[0, days * 100]))})
    found = estimator.fit(fit, data=data, ess=400).table.loc[["final_size", "peak[I]", "peak_time[I]"], "q50"]
    assert found.to_numpy() == pytest.approx(
        [1e6 - path[0, -1], path[1].max(), times[path[1].argmax()]], rel=1e-3
    )


@pytest.mark.parametrize("hint", ["", 'disease_free = { S = "N" }\n'])
def test_vectors_with_a_logistic_stage_are_there_before_the_disease(hint):
    made = estimator.parse_model(hint + (CASES / "models/aquatic_vector.toml").read_text())
    analysis = estimator.analyze(made, set=AQUATIC)
    healthy = analysis.equilibria[0]["state"]
    assert (healthy["A"], healthy["U"]) == pytest.approx((188_000, 188_000))
    assert pytest.approx(3.8777, abs=1e-4) == analysis.R0 and not analysis.summary["closed"]
    # With too few eggs to replace themselves there are no vectors.
    assert estimator.analyze(made, set=AQUATIC | {"phi": 0.1}).R0 == 0


def test_vectors_that_need_a_least_number_are_at_the_larger_root():
    flows = ["-> S: 10", "S ->: 0.01*S", "S -> I: b*S*W", "I -> S: 0.09*I", "I ->: 0.01*I", "U -> W: b*U*I"]
    flows += ["-> U: r*(U + W)^2 / (10 + U + W)", "U ->: (0.1 + 0.001*U)*U", "W ->: 0.5*W"]
    analysis = estimator.analyze(model("S I U W", "I W", flows), set={"b": 1e-3, "r": 0.6})
    vectors = optimize.brentq(lambda u: 0.6 * u / (10 + u) - 0.1 - 0.001 * u, 100, 1000)
    assert pytest.approx(np.sqrt(1e-3 * 1000 / 0.5 * 1e-3 * vectors / 0.1)) == analysis.R0


def test_a_hint_that_leaves_the_vectors_out_gives_no_r0_and_says_what_to_add():
    flows = ["S -> I: b*S*W", "I -> R: 0.1*I", "U -> W: b*U*I", "W -> U: 0.2*W"]
    with pytest.raises(estimator.InputError, match='S = "N", U = "N_U"'):
        estimator.analyze(model("S I R U W", "I W", flows), set={"b": 0.01})
    analysis = estimator.analyze(
        model("S I R U W", "I W", flows, "disease_free = { S = 100 }"), set={"b": 0.01}
    )
    assert analysis.R0 is None and 'U = "N_U"' in analysis.warnings[0].message


def test_shares_are_of_everyone_where_a_paper_leaves_out_the_recovered():
    values = {"mu": 0.01, "N": 1000, "beta": 0.5, "gamma": 0.09}
    analysis = estimator.analyze(CASES / "models/sir_without_R.toml", set=values)
    assert analysis.derived["infected_share"] == pytest.approx(0.08)
    assert stable(analysis)["shares"] == pytest.approx({"S": 0.2, "I": 0.08})


@pytest.mark.parametrize(
    ("births", "force", "share"),
    [("0.01", "0.5*I", 0.08), ("10", "0.0005*I", None), ("10", "0.5*I/(S + I)", 0.8)],
)
def test_shares_are_given_only_where_the_model_says_who_is_alive(births, force, share):
    equations = {"S": f"{births} - {force}*S - 0.01*S", "I": f"{force}*S - 0.1*I"}
    analysis = estimator.analyze(model("S I", "I", equations=equations))
    assert analysis.derived.get("infected_share") == pytest.approx(share)
    assert share or "compartment_left_out" in codes(analysis.warnings)


@pytest.mark.parametrize(
    ("compartments", "infected", "equations", "share"),
    [
        ("S I Q", "I", {"S": "0.01 - 0.5*S*I - 0.01*S", "I": "0.5*S*I - 0.1*I", "Q": "0.09*I - 0.2*Q"}, 0.08),
        ("x y", "x y", {"x": "2*y*(1 - x) - 0.1*x", "y": "0.3*x*(1 - y) - 0.1*y"}, None),
    ],
)
def test_shares_are_not_of_the_part_that_is_written_down(compartments, infected, equations, share):
    derived = estimator.analyze(model(compartments, infected, equations=equations)).derived
    assert derived.get("infected_share") == pytest.approx(share)


@pytest.mark.parametrize(("a", "c", "hosts"), [(0.25, 2, 100), (2, 2, 100), (0.5, 0.5, 100 / 1.5)])
def test_a_competitor_is_there_only_where_it_can_live_beside_the_hosts(a, c, hosts):
    equations = {
        "S": "S*(1 - (S + a*Y)/100) - 0.01*S*I",
        "I": "0.01*S*I - 0.2*I",
        "Y": "Y*(1 - (Y + c*S)/100)",
    }
    analysis = estimator.analyze(model("S I Y", "I", equations=equations), set={"a": a, "c": c})
    assert pytest.approx(0.01 * hosts / 0.2) == analysis.R0


def test_vectors_that_die_out_in_a_closed_population_give_0_and_say_why():
    flows = ["S -> I: 0.01*S*W", "I -> R: 0.1*I", "U -> W: 0.01*U*I", "W ->: m*W", "U ->: m*U"]
    made = model(
        "S I R U W", "I W", [*flows, "-> U: r*(U + W)*(1 - (U + W)/50)"], "disease_free = { S = 100 }"
    )
    analysis = estimator.analyze(made, set={"r": 0.1, "m": 0.2})
    assert analysis.R0 == 0 and "population_dies_out" in codes(analysis.warnings)


def test_a_model_of_no_infection_has_plain_equilibria():
    found = estimator.analyze(model("x", "", equations={"x": "x*(1 - x/100)"})).equilibria
    assert sorted((e["state"]["x"], e["verdict"]) for e in found) == [(0, "unstable"), (100, "stable")]


def test_no_formula_is_undefined():
    analysis = estimator.analyze(CASES / "models/reinfection.toml")
    assert analysis.summary["equilibrium_formulas"][1]["kind"] == "endemic"
    for text in (str(analysis), analysis.to_latex(), json.dumps(analysis.summary)):
        assert not re.search(r"\b(nan|zoo)\b|infty", text, re.IGNORECASE)


def test_an_r0_near_1_names_imports_and_a_model_with_them_does_not_cycle():
    without = estimator.fit(CASES / "imports/imports.csv", model="seir", population=1e6, ess=400)
    assert "imports_assumed_absent" in codes(without.warnings) and "no case is imported" in headline(without)
    with_them = estimator.fit(CASES / "imports/imp.toml", ess=400)
    assert holds(with_them, "R0", 0.6) and holds(with_them, "iota", 8)
    assert not codes(with_them.warnings) & {"no_stable_equilibrium", "imports_assumed_absent"}


def test_a_flat_series_names_its_susceptible_start():
    early, endemic = (estimator.fit(CASES / f"tb/{name}.toml", ess=400) for name in ("tb", "tb_eq"))
    assert early.warnings[0].code == "start_assumed_susceptible" and "persists" not in headline(early)
    assert holds(endemic, "R0", 4) and "start_assumed_susceptible" not in codes(endemic.warnings)
    assert "endemic was assumed" in headline(endemic)


def test_a_whole_wave_in_an_estimated_population_draws_no_false_alarm():
    found = estimator.fit(CASES / "estimated_N/fit.toml", ess=400)
    alarms = {"population_mismatch", "imports_assumed_absent", "start_assumed_susceptible", "stiff"}
    assert not codes(found.warnings + found.notes) & alarms


def test_priors_that_put_r0_in_the_thousands_are_named_before_sampling():
    (note,) = support_notes(problem_of(CASES / "wide_beta/n22.toml"))
    assert 1e5 < float(re.search(r"near ([\d,]+\d)", note.message)[1].replace(",", "")) < 4e5


@pytest.mark.parametrize("infected", ['["v"]', "[]"])
def test_a_model_that_is_of_no_infection_is_fitted_and_forecast_with_no_r0(infected, tmp_path, cli):
    text = (CASES / "cycles/model.toml").read_text().replace('["v"]', infected)
    made = estimator.parse_model(text if "v" in infected else text.replace("disease_free", "#"))
    result = estimator.fit(CASES / "cycles/fit.toml", set={"model": made}, ess=400, out=tmp_path / "r")
    assert result.converged and result.fits and 0.65 < result.table.loc["a", "q50"] < 0.8
    assert result.summary["quantities"]["R0"]["q50"] is None and headline(result) == "This model has no R0."
    assert not re.search(r"^R0 ", str(result), re.MULTILINE)
    assert np.isfinite(estimator.forecast(tmp_path / "r", horizon=2).quantiles["value"]).all()
    assert np.isfinite(
        estimator.forecast(result, horizon=2, scenarios={"s": {"scale": {"a": 2}}}).scenarios["mean"]
    ).all()
    assert estimator.analyze(made, set={"a": 1, "b": 0.02, "c": 0.6}).R0 is None
    assert len(estimator.profile(result)) == 2


def test_an_orbit_that_never_rests_is_given_up_after_a_few_turns():
    reached = []

    def circle(values, state, stops, stretch):
        reached.append(values["time elapsed"] + stretch)
        angle = values["time elapsed"] + stops[:, None] * stretch
        return np.stack([2 + np.sin(angle), 2 + np.cos(angle), angle], axis=1)

    found = follow_outbreak(circle, {}, np.array([[2.0], [3.0]]), [[1]], [1], np.ones(1))
    assert np.isnan(found.final_size).all() and np.max(reached) < 50 * 2 * np.pi


def test_ten_weeks_of_data_do_not_show_that_a_disease_is_endemic():
    cases = [12, 20, 31, 55, 80, 141, 215, 370, 560, 930]
    data = pd.DataFrame({"date": pd.date_range("2024-01-01", periods=10, freq="7D"), "cases": cases})
    said = headline(estimator.fit(data, model="seird", population=2e6, cumulative=False, ess=400))
    assert "too short to show whether" in said and "persists is" not in said and "long run" not in said


def test_a_scenario_keeps_the_forecast_and_says_why_its_baseline_differs(tmp_path):
    folder = tmp_path / "r"
    estimator.fit(SCHOOL, set={"data.to": "1978-01-26"}, ess=400, out=folder)
    scenarios = {"masks": {"scale": {"transmission": 0.5}}}
    usual = estimator.forecast(folder, horizon=3)
    saved = (folder / "forecast.csv").read_bytes()
    compared = estimator.forecast(folder, horizon=4, scenarios=scenarios)
    assert (folder / "forecast.csv").read_bytes() == saved

    def median(table):
        return table[(table["quantile"] == 0.5) & (table["horizon"] == 3)]["value"].item()

    (why,) = (note.message for note in compared.notes if note.code == "baseline_differs")
    baseline = pd.read_csv(folder / "scenario_baseline.csv")
    assert (
        f"forecast is {median(usual.quantiles):.0f} and the scenarios' baseline is {median(baseline):.0f}"
        in why
    )
    undamped = estimator.forecast(folder, horizon=4, half_life=0)
    assert median(undamped.quantiles) == pytest.approx(median(baseline), rel=0.03)
    page = estimator.report(folder).read_text()
    assert "masks" in page and (folder / "scenarios.csv").is_file() and "baseline is" not in page
    assert {"forecast.png", "scenarios.png"} <= {path.name for path in folder.glob("figures/*")}


def test_stiffness_in_refused_proposals_alone_draws_no_note():
    posterior = fit_posterior(problem_of(SCHOOL, **{"sampler.ess": 200}), (0,), Stopwatch())
    posterior.samples.tally["stiff"] += 40
    assert sampling_notes(posterior) == []
