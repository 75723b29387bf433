"""Gamma-distributed stays and random runs, against formulas from outside the product."""

import io

import numpy as np
import pandas as pd
import pytest
from scipy import optimize, stats
from support import model, stable

import estimator
from estimator import InputError

SEIR = {"N": 1e6, "beta": 0.5, "sigma": 1 / 3, "gamma": 1 / 4}


@pytest.mark.parametrize("name", ["seird", "seir_chd", "seabpr"])
def test_each_papers_model_keeps_its_names_with_stages(name):
    plain = estimator.analyze(name, published=True)
    staged = estimator.analyze(
        name, published=True, stages=dict.fromkeys(estimator.load_model(name).infected[:2], 3)
    )
    assert [list(point["state"]) for point in staged.equilibria] == [
        list(p["state"]) for p in plain.equilibria
    ]


def test_r0_and_the_endemic_point_allow_for_deaths_in_every_stage():
    values = {
        "pi": 20,
        "mu": 0.02,
        "beta": 0.001,
        "alpha1": 0.25,
        "alpha2": 0,
        "gamma1": 0.2,
        "gamma2": 0,
        "mu1": 0,
    }
    found = estimator.analyze("seird", set=values, stages={"E": 3, "I": 4})
    survives, recovers = (1 + 0.02 / 0.75) ** -3, (1 + 0.02 / 0.8) ** -4
    r0 = 0.001 * 1000 * survives * (1 - recovers) / 0.02
    infections = 20 * (1 - 1 / r0)
    left = {
        "S": 1000 / r0,
        "E": infections * (1 - survives) / 0.02,
        "I": infections * survives * (1 - recovers) / 0.02,
    }
    assert pytest.approx(r0) == found.R0
    assert {name: stable(found)["state"][name] for name in left} == pytest.approx(left)


def test_a_total_that_the_susceptible_share_with_the_vaccinated_survives_stages():
    flows = ["S -> I: S*I/1000", "I -> R: I/4", "S -> V: S/100", "V -> S: V/100"]
    found = estimator.analyze(
        model("S V I R", "I", flows, "disease_free = { S = 1000 }"), set={}, stages={"S": 2}
    )
    assert pytest.approx(2) == found.R0


def mosquitoes(people):
    """Ten for each person. One person infects 4.5 of them, and one of them 0.9 people."""
    flows = [
        f"S -> I: 0.09*S*V/{people}",
        "I -> R: 0.2*I",
        f"U -> V: 0.09*U*I/{people}",
        f"-> U: {people}",
        "U ->: 0.1*U",
        "V ->: 0.1*V",
    ]
    return model("S I R U V", "I V", flows, f"disease_free = {{ S = {people} }}")


def test_dying_out_with_vectors_needs_both_populations_in_numbers():
    assert estimator.analyze(mosquitoes(1000), set={}).derived["extinction_probability"] == pytest.approx(
        1.9 / (0.9 * 5.5)
    )
    assert "extinction_probability" not in estimator.analyze(mosquitoes(1), set={}).derived
    with pytest.raises(InputError, match="of people and of vectors alike"):
        estimator.simulate(
            mosquitoes(1), initial={"S": 0.99, "I": 0.01, "U": 10}, times=[5], method="stochastic"
        )


@pytest.mark.parametrize(("shed", "stages"), [(1e4, 1), (0.05, 1), (0.05, 2)])
def test_dying_out_does_not_depend_on_the_unit_of_a_reservoir(shed, stages):
    flows = {
        "catch": "S -> I: 0.25/xi*S*W/1e6",
        "heal": "I -> R: I/4",
        "shed": "-> W: xi*I",
        "decay": "W ->: W/2",
    }
    water = model("S I R W", "I W", flows, 'disease_free = { S = 1e6 }\nnew_infections = ["catch"]')
    given = {"set": {"xi": shed}, "stages": {"W": stages}}
    runs = estimator.simulate(
        water, **given, initial={"S": 1e6, "I": 1}, times=[50], method="stochastic", runs=2000
    )
    assert estimator.analyze(water, **given).derived["extinction_probability"] == pytest.approx(0.5)
    assert runs.attrs["probability_dies_out"] == pytest.approx(0.5)
    assert runs.attrs["probability_died_out"] == pytest.approx(0.5, abs=0.04)


def test_a_new_case_is_shared_among_groups_as_an_outbreaks_cases_are():
    flows = [
        "A -> I: A*(0.15*I + 0.01*J)/1e5",
        "B -> J: B*(0.01*I + 0.5*J)/1e5",
        "I -> R: 0.05*I",
        "J -> Z: J",
    ]
    groups = model("A B I J R Z", "I J", flows, "disease_free = { A = 1e5, B = 1e5 }")
    contacts, recovery, ends = np.array([[0.15, 0.01], [0.01, 0.5]]), np.array([0.05, 1]), np.zeros(2)
    for _ in range(5000):
        ends = recovery / (recovery + (1 - ends) @ contacts)
    values, vectors = np.linalg.eig(contacts / recovery)
    expected = np.average(ends, weights=np.abs(vectors[:, values.argmax()]))
    assert estimator.analyze(groups, set={}).derived["extinction_probability"] == pytest.approx(expected)


@pytest.mark.parametrize(("latent", "infectious"), [(1, 1), (4, 1), (2, 5)])
def test_growth_follows_the_euler_lotka_equation_and_the_final_size_ignores_the_shape(latent, infectious):
    found = estimator.analyze("seir", set=SEIR, stages={"E": latent, "I": infectious}).derived

    def r0_of(r):
        return 4 * r * (1 + 3 * r / latent) ** latent / (1 - (1 + 4 * r / infectious) ** -infectious)

    assert found["growth_rate"] == pytest.approx(optimize.brentq(lambda r: r0_of(r) - 2, 0.01, 1))
    assert found["attack_rate"] == pytest.approx(
        optimize.brentq(lambda z: 1 - np.exp(-2 * z) - z, 0.1, 1), rel=1e-4
    )
    ends = optimize.brentq(lambda q: (1 + 2 * (1 - q) / infectious) ** -infectious - q, 0, 0.99)
    assert found["extinction_probability"] == pytest.approx(ends, rel=1e-5)


def test_a_stay_has_the_gamma_distribution_and_a_model_file_may_give_it():
    flows = ["S -> E: beta*S*I", "E -> I: 0.2*E", "I -> R: 0.1*I"]
    staged = model("S E I R", "E I", flows, 'stages = { E = "4.0" }\ndisease_free = { S = 1000 }')
    found = estimator.simulate(staged, set={"beta": 0}, initial={"E": 1000}, times="0:15:1")
    assert list(found) == ["t", "S", "E", "I", "R"]
    # Those there at the start have one to four stages to go.
    left = sum(250 * stats.gamma(k, scale=5 / 4).sf(found["t"]) for k in range(1, 5))
    assert found["E"].to_numpy() == pytest.approx(left, rel=1e-6)


@pytest.mark.parametrize("stages", [1, 4])
def test_random_runs_die_out_as_a_branching_process_does(stages):
    found = estimator.simulate(
        "seir",
        set=SEIR,
        initial={"S": 1e6 - 1, "E": 1},
        times=[70],
        method="stochastic",
        runs=4000,
        stages={"I": stages},
    )
    ends = optimize.brentq(lambda q: (1 + 2 * (1 - q) / stages) ** -stages - q, 0, 0.99)
    assert found.attrs["probability_died_out"] == pytest.approx(ends, abs=0.028)  # 3.5 standard errors
    assert (found[["S", "E", "I", "R"]].sum(axis=1) == 1e6).all()


@pytest.mark.parametrize("first", [10, 100_000])
def test_random_recoveries_are_binomial_for_few_and_for_many(first):
    found = estimator.simulate(
        "sir",
        set={"N": first, "beta": 0, "gamma": 0.25},
        initial={"I": first},
        times=[4],
        method="stochastic",
        runs=4000,
    )["I"]
    exact = stats.binom(first, np.exp(-1))
    assert found.mean() == pytest.approx(exact.mean(), rel=0.02)
    assert found.std() == pytest.approx(exact.std(), rel=0.08)


def test_the_command_repeats_its_runs_from_a_seed(cli, tmp_path):
    command = ["simulate", "sir", "--set", "N=500", "beta=0.5", "gamma=0.25", "--initial", "S=497", "I=3"]
    command += ["--times", "0:60:5", "--method", "stochastic", "--runs", 20]
    status, out, told = cli(*command, "--plot", tmp_path / "runs.png")
    frame = pd.read_csv(io.StringIO(out))
    assert (status, frame["run"].nunique(), "Nobody is infected" in told) == (0, 20, True)
    assert out == cli(*command)[1] != cli(*command, "--seed", 1)[1]


@pytest.mark.parametrize(
    ("options", "told"),
    [
        ({"runs": 5}, "Add --method stochastic"),
        ({"method": "stochastic", "runs": 0}, "--runs"),
        ({"method": "stochastic", "initial": {"S": 0.99, "I": 0.01}}, "Add --population"),
        ({"stages": {"R": 2}}, "no stay to divide"),
    ],
)
def test_options_that_do_not_go_together_are_refused(options, told):
    given = {"set": {"N": 100, "beta": 0.5, "gamma": 0.25}, "initial": {"S": 99, "I": 1}, "times": [5]}
    with pytest.raises(InputError, match=told):
        estimator.simulate("sir", **given | options)


def test_an_endemic_start_with_stages_stays_where_it_is():
    parameters = {"N": 1e6, "R0": "between(1.1, 3)", "pi": "mu * N", "mu": 0.002, "alpha1": 0.3, "alpha2": 0}
    content = {
        "model": "seird",
        "start": "equilibrium",
        "stages": {"E": 4, "I": 4, "R": 3},
        "parameters": parameters | {"gamma1": 0.2, "gamma2": 0.01, "mu1": 0},
        "observe": {"y": {"incidence": "onset"}},
    }
    course = estimator.synthesize(content, times=range(30, 361, 30), truth={"R0": 2.0}).attrs["course"]
    assert course["S"] == pytest.approx([5e5] * 13, rel=1e-5)
