import io

import numpy as np
import pandas as pd
import pytest
from support import codes, scipy_path

from estimator import InputError, simulate

START = {"S": 80, "I": 13, "R": 4, "D": 1}
TABLE = [
    [1, 66.04667231, 26.47416522, 4.38332997, 1.09583249],
    [10, 0.11086607, 76.43548646, 17.16291797, 4.29072949],
    [100, 0.0, 8.06833590, 71.94533128, 17.98633282],
]


@pytest.mark.parametrize("method", ["adaptive", "exact", "rk4"])
def test_each_method_gives_the_sird_check_values(cli, method):
    values = ["--set", "beta=0.01", "gamma=0.02", "delta=0.005", "--initial", "S=80", "I=13", "R=4", "D=1"]
    status, out, _ = cli("simulate", "sird", *values, "--times", "1,10,100", "--method", method)
    frame = pd.read_csv(io.StringIO(out))
    assert (status, list(frame)) == (0, ["t", "S", "I", "R", "D"])
    assert frame.to_numpy() == pytest.approx(np.array(TABLE), abs=2e-8)


def test_the_exact_solution_holds_where_the_papers_formulas_do_not():
    row = simulate("sird", published=True, initial=START | {"R": 0, "D": 5}, times=[10], method="exact").iloc[
        0
    ]
    assert (row["R"], row["D"]) == pytest.approx((13.16291797, 8.29072949), abs=1e-8)


@pytest.mark.parametrize("seed", range(25))
def test_the_exact_solution_is_accurate_from_any_start_and_late(seed):
    random = np.random.default_rng(seed)
    s, gamma, delta = 10 ** random.uniform(0, 7), random.uniform(0.01, 1), random.uniform(0, 0.1)
    i, beta = s * 10 ** random.uniform(-9, 1), (gamma + delta) / s * random.choice([0.3, 1, 1.01, 3, 200])
    times = np.array([1e-6, 0.5, 5, 30, 400]) / (gamma + delta)
    values = {"beta": beta, "gamma": gamma, "delta": delta}
    found = simulate("sird", set=values, initial={"S": s, "I": i, "R": 2}, times=times, method="exact")
    # In logarithms, so that SciPy too keeps its relative accuracy as I dwindles.
    logs = scipy_path(
        lambda _, y: [-beta * i * np.exp(y[1]), beta * s * np.exp(y[0]) - gamma - delta], [0, 0], times
    )
    assert found[["S", "I"]].to_numpy() == pytest.approx(np.exp(logs) * [s, i], rel=1e-8, abs=1e-300)
    assert found[["S", "I", "R", "D"]].sum(axis=1).tolist() == pytest.approx([s + i + 2] * 5, rel=1e-12)


@pytest.mark.parametrize(
    ("values", "initial", "infected"),
    [
        ({"beta": 0}, START, 13 * np.exp(-0.25)),
        ({}, {"I": 13}, 13 * np.exp(-0.25)),
        ({}, {"S": 80}, 0),
        ({"gamma": 0, "delta": 0}, START, 93 / (1 + 80 / 13 * np.exp(-9.3))),
    ],
)
def test_the_exact_solution_covers_the_degenerate_cases(values, initial, infected):
    found = simulate("sird", published=True, set=values, initial=initial, times=[10], method="exact")
    assert found["I"][0] == pytest.approx(float(infected), rel=1e-12)


def test_rk4_error_falls_sixteenfold_when_the_step_halves():
    exact = simulate("sird", published=True, initial=START, times=[4], method="exact")["I"][0]
    errors = [
        simulate("sird", published=True, initial=START, times=[4], method="rk4", step=h)["I"][0] - exact
        for h in (0.1, 0.05)
    ]
    assert errors[0] / errors[1] == pytest.approx(16, rel=0.05)


def test_a_coarse_rk4_step_is_pointed_out():
    frame = simulate("sird", published=True, initial=START, times="0:10:2", method="rk4", step=2)
    assert (frame["t"].tolist(), codes(frame.attrs["notes"])) == ([0, 2, 4, 6, 8, 10], {"step_too_long"})


def test_seird_settles_at_its_equilibrium_and_is_plotted(tmp_path):
    frame = simulate(
        "seird",
        published=True,
        initial={"S": 50, "E": 30, "I": 10, "R": 10},
        times=[2000],
        plot=tmp_path / "p.png",
    )
    assert frame.iloc[0, 1:5].tolist() == pytest.approx(
        [110.486111, 43.710083, 6.099081, 19.704724], abs=1e-6
    )
    assert (tmp_path / "p.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.parametrize(
    ("changes", "told"),
    [
        ({"method": "exact"}, "no exact solution"),
        ({"published": False}, "needs a value for pi"),
        ({"initial": {"X": 1}}, '"X" is not a compartment'),
        ({"initial": {"S": -1}}, "outside its range"),
        ({"times": "0:1e12:1"}, "first:last:step"),
        ({"times": "-1"}, "from 0 on"),
        ({"method": "rk4", "step": 1e-12}, "longer"),
    ],
)
def test_bad_input_to_simulate_is_refused(changes, told):
    with pytest.raises(InputError, match=told):
        simulate("seird", **{"published": True, "initial": {"S": 1}, "times": "1"} | changes)
