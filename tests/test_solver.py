import os
import re
import subprocess
import sys

import numpy as np
import pytest
from support import model, scipy_path

from estimator import load_model
from estimator.solver.compiled import CompiledSolver
from estimator.solver.kernels import vector_math
from estimator.solver.system import Status, System

SEIRD = load_model("seird")
VALUES = {
    "pi": 40,
    "mu": 4e-5,
    "alpha1": 0.25,
    "alpha2": 0.05,
    "gamma1": 0.14,
    "gamma2": 1 / 180,
    "mu1": 5e-4,
}
START = np.array([1e6, 50, 50, 0, 0])
STOPS = np.arange(0.0, 400, 7)


def solve(beta, stops=STOPS, start=START, **changes):
    solver = CompiledSolver(System.of(SEIRD, [SEIRD.flows[3].rate]))
    tolerance = changes.pop("tolerance", 1e-6)
    values = VALUES | {"beta": np.array(beta)} | changes
    return solver.solve(
        solver.system.arrange(values, np.tile(start[:, None], len(beta)), stops, tolerance=tolerance)
    )


def reference(beta, alpha1=0.25):
    def slope(_, y):
        s, e, i, r, _, _ = y
        return [
            40 - beta * s * i + 0.05 * e + r / 180 - 4e-5 * s,
            beta * s * i - (alpha1 + 0.05 + 4e-5) * e,
            alpha1 * e - (0.14 + 4e-5 + 5e-4) * i,
            0.14 * i - (1 / 180 + 4e-5) * r,
            5e-4 * i,
            alpha1 * e,
        ]

    return slope


@pytest.mark.parametrize("tolerance", [1e-4, 1e-6, 1e-9])
def test_the_solver_is_within_ten_times_its_tolerance_of_scipy(tolerance):
    betas = [2e-7, 4e-7, 12e-7]
    found = solve(betas, tolerance=tolerance).states
    for draw, beta in enumerate(betas):
        expected = scipy_path(reference(beta), [*START, 0], STOPS)
        expected[1:, -1] = np.diff(expected[:, -1])
        assert found[:, :, draw] == pytest.approx(expected, rel=10 * tolerance)


def test_a_model_in_fractions_is_solved_as_accurately_as_one_in_people():
    assert solve([0.4], start=START / 1e6, pi=40e-6).states * 1e6 == pytest.approx(
        solve([4e-7]).states, rel=1e-9
    )


def test_a_draw_is_the_same_to_the_last_bit_whatever_its_neighbours():
    alone = solve([4e-7]).states[:, :, 0]
    crowded = solve([1e-2, np.nan, *np.linspace(1e-7, 3e-6, 19), 4e-7, 1e-9])
    assert np.array_equal(crowded.states[:, :, -2], alone)
    assert crowded.status[:3].tolist() == [Status.STIFF, Status.SKIPPED, Status.SOLVED]


def test_a_stiff_draw_falls_back_to_lsoda():
    from scipy.integrate import solve_ivp

    found = solve([4e-7], alpha1=1e6)
    expected = solve_ivp(
        reference(4e-7, 1e6), (0, STOPS[-1]), [*START, 0], "Radau", STOPS, rtol=1e-9, atol=1e-9
    ).y.T
    assert found.status[0] == Status.STIFF
    assert found.states[:, :5, 0] == pytest.approx(expected[:, :5], rel=1e-5)
    assert found.states[1:, 5, 0] == pytest.approx(np.diff(expected[:, 5]), rel=1e-4)


def test_a_solution_that_blows_up_fails_and_spares_the_rest():
    solver = CompiledSolver(System.of(model("I", "I", ["-> I: k*I^2"])))
    found = solver.solve(
        solver.system.arrange({"k": np.array([1.0, 0.1])}, np.ones((1, 2)), np.array([0.0, 5.0]))
    )
    assert found.status.tolist() == [Status.FAILED, Status.SOLVED]
    assert found.states[1, 0] == pytest.approx([np.nan, 2.0], rel=1e-5, nan_ok=True)


def test_time_and_every_function_reach_the_compiled_equations():
    rate = (
        "exp(-t/9) + sin(t)^2 + abs(cos(t)) + tanh(t) + sqrt(I) + I^0.3 + log(1 + I) + min(t, 2) + max(I, "
        "30)/30"
    )
    solver = CompiledSolver(System.of(model("I", "I", [f"-> I: {rate}"])))

    def slope(t, y):
        waves = np.exp(-t / 9) + np.sin(t) ** 2 + abs(np.cos(t)) + np.tanh(t)
        return waves + np.sqrt(y) + y**0.3 + np.log(1 + y) + min(t, 2) + max(y[0], 30) / 30

    found = solver.solve(solver.system.arrange({}, np.ones((1, 1)), np.array([0.0, 9.0]), tolerance=1e-9))
    assert found.states[1, 0, 0] == pytest.approx(scipy_path(slope, [1], [9])[0, 0], rel=1e-7)


@pytest.mark.parametrize(
    ("name", "points", "within"),
    [
        ("exp", np.linspace(-700, 700, 999), {"rel": 1e-15, "abs": 0}),
        ("log", np.r_[np.logspace(-300, 300, 999), np.linspace(0.5, 2, 99)], {"rel": 1e-15, "abs": 1e-18}),
        ("sin", np.linspace(-1e4, 1e4, 999), {"abs": 1e-15}),
        ("cos", np.linspace(-1e4, 1e4, 999), {"abs": 1e-15}),
    ],
)
def test_vector_math_matches_numpy(name, points, within):
    import numba

    function = getattr(vector_math, name)
    callable_from_python = numba.njit(lambda x: function(x))
    assert [callable_from_python(x) for x in points] == pytest.approx(getattr(np, name)(points), **within)
    assert np.isnan(callable_from_python(np.nan))


SCRIPT = """
from estimator.solver.cache import compile_module
source = "import numba\\n@numba.njit('f8(f8)', cache=CACHE)\\ndef double(x): return 2 * x"
function = compile_module(source).double
print(function(21), sum(function.stats.cache_hits.values()))
"""


def test_the_cache_is_reused_and_survives_races_damage_and_being_unwritable(tmp_path):
    def start(cache):
        environment = os.environ | {"ESTIMATOR_CACHE": str(cache)}
        return subprocess.Popen(
            [sys.executable, "-c", SCRIPT], env=environment, stdout=subprocess.PIPE, text=True
        )

    racers = [start(tmp_path), start(tmp_path)]
    assert sorted(racer.communicate()[0] for racer in racers) == ["42.0 0\n", "42.0 1\n"]
    (code,) = tmp_path.rglob("*.nbc")
    code.write_bytes(re.sub(rb"\x00", b"\x01", code.read_bytes()))
    assert start(tmp_path).communicate()[0] == "42.0 0\n"
    assert start(code / "under a file").communicate()[0] == "42.0 0\n"
