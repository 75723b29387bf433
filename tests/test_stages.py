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
def test_stages_leave_r0_and_the_equilibrium_of_each_compartment_as_they_were(name):
    plain = estimator.analyze(name, published=True)
    staged = estimator.analyze(
        name, published=True, stages=dict.fromkeys(estimator.load_model(name).infected[:2], 3)
    )
    assert pytest.approx(plain.R0) == staged.R0
    for compartment, size in stable(plain)["state"].items():
        assert stable(staged)["state"][compartment] == pytest.approx(size, rel=1e-6, abs=1e-9)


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
    staged = model("S E I R", "E I", flows, "stages = { E = 4 }\ndisease_free = { S = 1000 }")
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
