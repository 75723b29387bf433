"""Adaptive integration from stop to stop."""

import math

import numpy as np
from numba import njit

from estimator.solver.kernels import LANES
from estimator.solver.kernels import stepping as s
from estimator.solver.kernels.vector_math import Array

CACHE = globals().get("CACHE", False)
SOLVED, STIFF = 0, 1


@njit(
    "intp(intp, intp, f8[::1], f8[::1], intp[::1], f8[:, ::1], f8[:, :, ::1], f8[:, ::1], f8[:, ::1],"
    " f8, intp, f8[:, :, ::1], i1[::1], f8[:, ::1], intp[:, ::1])",
    cache=CACHE,
    nogil=True,
    error_model="numpy",
)
def integrate(
    address: int,
    limit: int,
    stops: Array,
    stretch: Array,
    pieces: Array,
    parameters: Array,
    piecewise: Array,
    initial: Array,
    floors: Array,
    tolerance: float,
    cap: int,
    out: Array,
    status: Array,
    tape: Array,
    marks: Array,
) -> int:
    """Fill `out` (stops, rows, draws) at the times `stops * stretch[draw]`, and return the steps taken.

    While `tape` has room, each step leaves its state, time and accepted size there for the adjoint.
    `marks` (blocks, stops) holds the length of the tape on reaching each stop. `limit` is the address of the
    function that gives the longest step, or zero.
    """
    size = out.shape[1] * LANES
    work, lane = np.zeros((16, size)), np.zeros((15, LANES))
    y, h, floor, z, k = work[0], work[1], work[2], work[3:9], work[9:]
    t, target, end, step, wanted, clock = lane[0], lane[1], lane[2], lane[3], lane[4], lane[10:]
    error, accepted, taken, alive, longest = lane[5], lane[6], lane[7], lane[8], lane[9]
    p = np.zeros((parameters.shape[0] + piecewise.shape[1]) * LANES)
    steps = 0
    for base in range(0, status.size, LANES):
        s.load(parameters, base, p, 0)
        s.load(initial, base, y, 0)
        s.load(floors, base, floor, 0)
        for w in range(LANES):
            draw = min(base + w, status.size - 1)
            t[w], end[w] = stops[0] * stretch[draw], stops[-1] * stretch[draw]
            wanted[w], longest[w], taken[w] = math.inf, math.inf, 0.0
            alive[w] = 1.0 if status[draw] == SOLVED else 0.0
        for stop in range(stops.size):
            s.clear(y, initial.shape[0])
            if stop == 0 or pieces[stop] != pieces[stop - 1]:
                s.load(piecewise[pieces[stop]], base, p, parameters.shape[0])
                s.call(address, (t, y, p, k[0]))
            for w in range(LANES):
                target[w] = stops[stop] * stretch[min(base + w, status.size - 1)]
            while s.choose_steps(t, target, wanted, alive, step):
                if limit:
                    s.call(limit, (t, y, p, longest))
                    for w in range(LANES):
                        step[w] = min(step[w], longest[w])
                s.spread(step, h)
                s.stage_times(t, step, clock)
                s.stages(address, p, clock, h, y, z, k)
                s.finish(address, p, clock, h, y, z, k, floor)
                s.sum_rows(k[1], error)
                if steps < tape.shape[0]:
                    record = tape[steps]
                    for i in range(size):
                        record[i] = y[i]
                    for w in range(LANES):
                        record[size + w] = t[w]
                        record[size + LANES + w] = (
                            step[w] if error[w] / (tolerance * tolerance) <= 1.0 else 0.0
                        )
                steps += 1
                s.control(error, tolerance * tolerance, t, target, step, wanted, accepted)
                s.enforce_cap(t, end, longest, step, wanted, cap, taken, alive)
                s.spread(accepted, h)
                s.keep_accepted(h, y, z[5])
                s.keep_accepted(h, k[0], k[6])
            s.store(y, 0, out[stop], base)
            marks[base // LANES, stop] = steps
        for w in range(min(LANES, status.size - base)):
            if alive[w] == 0.0 and status[base + w] == SOLVED:
                status[base + w] = STIFF
    return steps
