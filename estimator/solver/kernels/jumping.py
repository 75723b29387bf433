"""Random outbreaks: one event at a time where a stock is small, and tau-leaping where all are large.

This is the partition of Cao, Gillespie and Petzold, with the leaps taken at their midpoint rates.
"""

import math

import numpy as np
from numba import njit

from estimator.solver.kernels import LANES
from estimator.solver.kernels import stepping as s
from estimator.solver.kernels.streams import poisson, subkey, uniform
from estimator.solver.kernels.vector_math import Array

CACHE = globals().get("CACHE", False)
FIRST_FILLING = 100.0  # the pace of an empty stock that is gaining, in turnovers between two stops


@njit("f8[:, ::1](u8[::1], intp, intp)", cache=CACHE, nogil=True)
def uniforms(keys: Array, stream: int, count: int) -> Array:
    out = np.empty((count, keys.size))
    for draw in range(keys.size):
        key = subkey(keys[draw], stream)
        for i in range(count):
            out[i, draw] = uniform(key, i)
    return out


@njit(
    "void(intp, intp, f8, f8, intp[:, ::1], b1[::1], b1[::1], f8[:, ::1], f8[:, ::1], u8[::1], intp, "
    "intp, f8, f8, f8[:, ::1])",
    cache=CACHE,
    nogil=True,
    error_model="numpy",
)
def jump(
    address: int,
    limit: int,
    first: float,
    last: float,
    routes: Array,
    random: Array,
    watched: Array,
    parameters: Array,
    trends: Array,
    keys: Array,
    stream: int,
    cap: int,
    singly: float,
    leap: float,
    state: Array,
) -> None:
    """Carry `state` (states, draws) from `first` to `last`. A draw that needs over `cap` steps becomes NaN.

    A row of `routes` is a transition's source and then its targets, where -1 is none. `watched` marks the
    stocks that act on the others. The last states are drifts, which move at the rates `trends`.
    An event that changes a stock of under `singly` people is taken alone, and a leap turns over
    at most the share `leap` of any stock. If `limit` is the address of a function that gives the longest
    step, time is cut into windows of that length, and single events have the rates of a window's middle.
    """
    size, flows, drifts = state.shape[0], routes.shape[0], state.shape[0] - trends.shape[0]
    y, middle, p = np.zeros(size * LANES), np.zeros(size * LANES), np.zeros(parameters.shape[0] * LANES)
    rates, leaps, single = np.zeros(flows * LANES), np.zeros(flows * LANES), np.zeros(flows * LANES, np.bool_)
    now, step, halfway, hazard = np.zeros(LANES), np.zeros(LANES), np.zeros(LANES), np.zeros(LANES)
    gains, losses = np.zeros(size), np.zeros(size)
    edge, centre, longest_step = np.zeros(LANES), np.zeros(LANES), np.zeros(LANES)
    for base in range(0, state.shape[1], LANES):
        s.load(parameters, base, p, 0)
        s.load(state, base, y, 0)
        lanes, moving = min(LANES, state.shape[1] - base), True
        for w in range(LANES):
            now[w], edge[w] = first, first if limit else last
        for taken in range(cap):
            if limit:
                s.call(limit, (now, y, p, longest_step))
                for w in range(LANES):
                    if now[w] >= edge[w]:
                        edge[w] = min(now[w] + longest_step[w], last)
                        centre[w] = 0.5 * (now[w] + edge[w])
            s.call(address, (centre if limit else now, y, p, rates))
            for w in range(lanes):
                step[w] = 0.0
                if not now[w] < last:
                    continue
                few, total, pace = singly * p[w], 0.0, 0.0
                for i in range(size):
                    gains[i], losses[i], middle[i * LANES + w] = 0.0, 0.0, y[i * LANES + w]
                for k in range(flows):
                    rate, alone = rates[k * LANES + w], False
                    for i in routes[k]:
                        alone |= i >= 0 and watched[i] and y[i * LANES + w] < few
                    alone = single[k * LANES + w] = alone and random[k] and rate >= 0.0 and few > 0.0
                    total += rate if alone else 0.0 * rate
                    for n in range(0 if not alone else routes.shape[1], routes.shape[1]):
                        if routes[k, n] >= 0:
                            (gains if n else losses)[routes[k, n]] += rate
                for i in range(drifts):
                    if watched[i] and y[i * LANES + w] > 0.0:
                        # While it is nearly empty, its gains are no measure of its pace.
                        pace = max(pace, min(max(gains[i], losses[i]), 8.0 * losses[i]) / y[i * LANES + w])
                    elif watched[i] and gains[i] > 0.0 and singly:
                        pace = max(pace, FIRST_FILLING / (last - first))
                left = edge[w] - now[w]
                longest = left / max(np.ceil(left * pace / leap), 1.0 if taken or not singly else 2.0)
                key = subkey(subkey(keys[base + w], stream), taken)
                wait = -math.log(uniform(key, 2 * flows)) * p[w] / total if total > 0.0 else math.inf
                step[w], hazard[w] = min(longest, wait), total if wait < longest else 0.0
                if not math.isfinite(total + pace):
                    step[w], now[w] = 0.0, math.nan
                halfway[w] = now[w] + 0.5 * step[w]
                for i in range(size):
                    slope = gains[i] - losses[i] if i < drifts else trends[i - drifts, base + w]
                    middle[i * LANES + w] += 0.5 * step[w] * slope
            s.call(address, (halfway, middle, p, leaps))
            moving = False
            for w in range(lanes):
                if not now[w] < last:
                    continue
                person, key = p[w], subkey(subkey(keys[base + w], stream), taken)
                chosen = hazard[w] * uniform(key, 2 * flows + 1)
                for k in range(flows):
                    amount = leaps[k * LANES + w] * step[w]
                    if single[k * LANES + w]:
                        amount = person if 0.0 < chosen <= rates[k * LANES + w] else 0.0
                        chosen -= rates[k * LANES + w]
                    elif random[k] and person > 0.0:
                        amount = math.copysign(person * poisson(key, k, abs(amount) / person), amount)
                    if amount == 0.0:
                        continue
                    if routes[k, 0] >= 0:
                        at = routes[k, 0] * LANES + w
                        amount = min(amount, max(y[at], 0.0))
                        y[at] = 0.0 if random[k] and y[at] - amount < 0.5 * person else y[at] - amount
                    for i in routes[k, 1:]:
                        if i >= 0:
                            y[i * LANES + w] += amount
                for i in range(drifts, size):
                    y[i * LANES + w] += step[w] * trends[i - drifts, base + w]
                now[w] = edge[w] if step[w] >= edge[w] - now[w] else now[w] + step[w]
                moving |= now[w] < last
            if not moving:
                break
        for w in range(lanes):
            for i in range(size):
                state[i, base + w] = y[i * LANES + w] if now[w] >= last else math.nan
