"""The filter: each observation's prediction from those before it."""

import numpy as np
from numba import njit

from estimator.solver.kernels import LANES
from estimator.solver.kernels import moments as m
from estimator.solver.kernels import stepping as s
from estimator.solver.kernels.vector_math import Array

CACHE = globals().get("CACHE", False)


@njit(f"void({m.ARGUMENTS}, f8[:, :, ::1])", cache=CACHE, nogil=True, error_model="numpy")
def run(
    model: tuple[Array, ...], plan: tuple[Array, ...], draws: tuple[Array, ...], stride: float, out: Array
) -> None:
    """Fill `out` (observations, 2, draws) with the mean and the scale. `Filter` describes the arguments."""
    addresses, sizes, gauges, seen, outliers = model
    stops, pieces, restarts, firsts, series, y = plan
    parameters, piecewise, initial, given = draws
    size, stocks, positive = sizes[m.SIZE], sizes[m.STOCKS], sizes[m.POSITIVE]
    length = size + m.packed(size, 0)
    state, change, terms = m.rows(length), m.rows(length), m.rows(sizes[m.TERMS])
    clock, said, ties, factors = m.rows(5), m.rows(m.SAID), m.rows(size), m.rows(size)
    probe, grown = m.rows(sizes[m.ACTING]), m.rows(sizes[m.ACTING] + 1)
    inputs, readings = m.rows(sizes[m.ALL_INPUTS]), m.rows(sizes[m.READINGS])
    p = m.rows(parameters.shape[0] + piecewise.shape[1])
    for base in range(0, initial.shape[1], LANES):
        s.load(parameters, base, p, 0)
        m.start(initial, base, state, change, size, positive)
        for stop in range(stops.size):
            s.load(piecewise[pieces[stop]], base, p, parameters.shape[0])
            if stop == 0:
                m.begin(addresses[1], stops[0], clock, state, p, probe, grown)
                m.allow_steps(stops, stride, clock, grown)
            m.advance(addresses, stops[stop], stops[-1], stride, clock, state, change, terms, p, probe, grown)
            for row in range(firsts[stop], firsts[stop + 1]):
                own = series[row]
                m.observe(
                    addresses[2], gauges[own], seen, outliers[own], y[row], given[row], base, clock,
                    state, size, positive, p, inputs, readings, said, ties, factors,
                )  # fmt: skip
                s.store(said, m.MEAN, out[row], base)
            for counter in range(restarts.shape[1]):
                if restarts[stop, counter]:
                    m.restart(state, size, stocks + counter)


@njit("f8[:, ::1](intp, intp, f8[:, ::1], f8[:, ::1])", cache=CACHE, nogil=True, error_model="numpy")
def paces(address: int, acting: int, parameters: Array, initial: Array) -> Array:
    """Each draw's fastest rate at t = 0, in a single row."""
    clock, state, p = m.rows(5), m.rows(initial.shape[0]), m.rows(parameters.shape[0])
    probe, grown, out = m.rows(acting), m.rows(acting + 1), np.empty((1, initial.shape[1]))
    for base in range(0, initial.shape[1], LANES):
        s.load(parameters, base, p, 0)
        s.load(initial, base, state, 0)
        m.begin(address, 0.0, clock, state, p, probe, grown)
        s.store(grown, 0, out, base)
    return out
