"""The Dormand-Prince 5(4) method for a block of draws. Loaded through `cache.load_kernel`.

Each draw has a lane with its own time and step size, and arithmetic never crosses lanes. Lanes are
the innermost axis (row r of lane w is at r * LANES + w), so the loops become vector instructions.
The model arrives as the address of its right-hand side, so this file compiles once for all models.
"""

import math
from typing import Any

import numpy as np
from llvmlite import ir
from numba import njit, types
from numba.extending import intrinsic

CACHE = globals().get("CACHE", False)
LANES = 16
SOLVED, STIFF = 0, 1
# After this many steps, a lane gives up at once if its step size would take it far past the cap.
TRIAL_STEPS = 100

Array = Any
inlined = njit(error_model="numpy", forceinline=True, _nrt=False, no_cpython_wrapper=True, no_cfunc_wrapper=True)


@intrinsic
def call(typing_context: Any, address: Any, time: Any, state: Any, parameters: Any, rate: Any) -> Any:
    """Call the C function at `address` with the data pointers of four arrays."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        arrays = zip(signature.args[1:], arguments[1:], strict=True)
        pointers = [context.make_array(kind)(context, builder, array).data for kind, array in arrays]
        function = ir.FunctionType(ir.VoidType(), [pointer.type for pointer in pointers])
        builder.call(builder.inttoptr(arguments[0], function.as_pointer()), pointers)

    return types.void(address, time, state, parameters, rate), generate


@inlined
def advance_clock(clock: Array, t: Array, step: Array, share: float) -> None:
    for w in range(LANES):
        clock[w] = t[w] + share * step[w]


@inlined
def attempt(
    address: int, p: Array, t: Array, step: Array, clock: Array, h: Array, y: Array, z: Array, k: Array
) -> None:
    """One step from `y`: the new state in `z` and the slopes in `k`, whose first row is given."""
    k1, k2, k3, k4, k5, k6, k7 = k[0], k[1], k[2], k[3], k[4], k[5], k[6]
    for i in range(y.size):
        z[i] = y[i] + h[i] * (1 / 5 * k1[i])
    advance_clock(clock, t, step, 1 / 5)
    call(address, clock, z, p, k2)
    for i in range(y.size):
        z[i] = y[i] + h[i] * (3 / 40 * k1[i] + 9 / 40 * k2[i])
    advance_clock(clock, t, step, 3 / 10)
    call(address, clock, z, p, k3)
    for i in range(y.size):
        z[i] = y[i] + h[i] * (44 / 45 * k1[i] - 56 / 15 * k2[i] + 32 / 9 * k3[i])
    advance_clock(clock, t, step, 4 / 5)
    call(address, clock, z, p, k4)
    for i in range(y.size):
        z[i] = y[i] + h[i] * (19372 / 6561 * k1[i] - 25360 / 2187 * k2[i] + 64448 / 6561 * k3[i] - 212 / 729 * k4[i])
    advance_clock(clock, t, step, 8 / 9)
    call(address, clock, z, p, k5)
    for i in range(y.size):
        early = 9017 / 3168 * k1[i] - 355 / 33 * k2[i] + 46732 / 5247 * k3[i]
        z[i] = y[i] + h[i] * (early + 49 / 176 * k4[i] - 5103 / 18656 * k5[i])
    advance_clock(clock, t, step, 1.0)
    call(address, clock, z, p, k6)
    for i in range(y.size):
        early = 35 / 384 * k1[i] + 500 / 1113 * k3[i] + 125 / 192 * k4[i]
        z[i] = y[i] + h[i] * (early - 2187 / 6784 * k5[i] + 11 / 84 * k6[i])
    call(address, clock, z, p, k7)


@inlined
def measure_error(h: Array, y: Array, z: Array, k: Array, floor: Array, error: Array) -> None:
    """Each lane's sum of squared relative errors. The second row of `k` is scratch by now."""
    k1, squares, k3, k4, k5, k6, k7 = k[0], k[1], k[2], k[3], k[4], k[5], k[6]
    for i in range(y.size):
        early = 71 / 57600 * k1[i] - 71 / 16695 * k3[i] + 71 / 1920 * k4[i]
        estimate = h[i] * (early - 17253 / 339200 * k5[i] + 22 / 525 * k6[i] - 1 / 40 * k7[i])
        relative = estimate / (floor[i] + 0.5 * (abs(y[i]) + abs(z[i])))
        squares[i] = relative * relative + 0.0 * z[i]  # NaN for a state that overflowed
    for w in range(LANES):
        error[w] = 0.0
    for row in range(y.size // LANES):
        for w in range(LANES):
            error[w] += squares[np.uint64(row * LANES + w)]


@inlined
def spread(lanes: Array, rows: Array) -> None:
    for row in range(rows.size // LANES):
        for w in range(LANES):
            rows[np.uint64(row * LANES + w)] = lanes[w]


@inlined
def choose_steps(t: Array, target: Array, wanted: Array, alive: Array, step: Array) -> bool:
    """Equal steps to the next stop, none longer than wanted. False once every lane is there."""
    moving = 0
    for w in range(LANES):
        left = (target[w] - t[w]) * alive[w]
        step[w] = left / max(np.ceil(left / wanted[w]), 1.0) if left > 0.0 else 0.0
        moving += left > 0.0
    return moving > 0


@inlined
def control(error: Array, limit: float, t: Array, target: Array, step: Array, wanted: Array, accepted: Array) -> None:
    for w in range(LANES):
        ratio = error[w] / limit
        # The textbook exponent for a squared error is 1/10. Square roots give 3/32, and they vectorise.
        root = math.sqrt(math.sqrt(math.sqrt(math.sqrt(ratio))))
        growth = 0.9 / (root * math.sqrt(root))
        growth = min(growth, 5.0) if growth > 0.2 else 0.2
        proposed = step[w] * growth
        keep = (step[w] == 0.0) | ((growth >= 1.0) & (proposed < wanted[w]))
        wanted[w] = wanted[w] if keep else proposed
        good = (ratio <= 1.0) & (step[w] > 0.0)
        accepted[w] = 1.0 if good else 0.0
        arrived = target[w] if step[w] >= target[w] - t[w] else t[w] + step[w]
        t[w] = arrived if good else t[w]


@inlined
def enforce_cap(t: Array, end: Array, step: Array, wanted: Array, cap: int, taken: Array, alive: Array) -> None:
    for w in range(LANES):
        taken[w] += 1.0 if step[w] > 0.0 else 0.0
        hopeless = (taken[w] > TRIAL_STEPS) & (end[w] - t[w] > 100.0 * cap * wanted[w])
        alive[w] = 0.0 if (step[w] > 0.0) & (hopeless | (taken[w] > cap)) else alive[w]


@inlined
def keep_accepted(accepted: Array, y: Array, z: Array, k: Array) -> None:
    first, last = k[0], k[6]
    for i in range(y.size):
        old_state, new_state, old_slope, new_slope = y[i], z[i], first[i], last[i]
        y[i] = new_state if accepted[i] > 0.0 else old_state
        first[i] = new_slope if accepted[i] > 0.0 else old_slope


@njit(
    "void(intp, f8[::1], f8[::1], f8[:, ::1], f8[:, ::1], f8[::1], f8, intp, f8[:, :, ::1], i1[::1])",
    cache=CACHE,
    nogil=True,
    error_model="numpy",
)
def integrate(
    address: int,
    stops: Array,
    stretch: Array,
    parameters: Array,
    initial: Array,
    negligible: Array,
    tolerance: float,
    cap: int,
    out: Array,
    status: Array,
) -> None:
    """Fill `out` (stops, rows, draws) at the times `stops * stretch[draw]`."""
    rows, compartments = out.shape[1], initial.shape[0]
    work, k, lane = np.zeros((4, rows * LANES)), np.zeros((7, rows * LANES)), np.zeros((10, LANES))
    y, z, h, floor = work[0], work[1], work[2], work[3]
    t, target, end, clock, step = lane[0], lane[1], lane[2], lane[3], lane[4]
    wanted, error, accepted, taken, alive = lane[5], lane[6], lane[7], lane[8], lane[9]
    p = np.zeros(parameters.shape[0] * LANES)
    for base in range(0, status.size, LANES):
        width = min(LANES, status.size - base)
        for w in range(LANES):
            draw = base + min(w, width - 1)
            for row in range(parameters.shape[0]):
                p[row * LANES + w] = parameters[row, draw]
            for row in range(rows):
                y[row * LANES + w] = initial[row, draw] if row < compartments else 0.0
                floor[row * LANES + w] = negligible[draw]
            t[w], end[w] = stops[0] * stretch[draw], stops[-1] * stretch[draw]
            wanted[w], taken[w] = math.inf, 0.0
            alive[w] = 1.0 if status[draw] == SOLVED else 0.0
        call(address, t, y, p, k[0])
        for stop in range(stops.size):
            for w in range(LANES):
                target[w] = stops[stop] * stretch[base + min(w, width - 1)]
            while choose_steps(t, target, wanted, alive, step):
                spread(step, h)
                attempt(address, p, t, step, clock, h, y, z, k)
                measure_error(h, y, z, k, floor, error)
                control(error, tolerance * tolerance, t, target, step, wanted, accepted)
                enforce_cap(t, end, step, wanted, cap, taken, alive)
                spread(accepted, h)
                keep_accepted(h, y, z, k)
            for row in range(rows):
                for w in range(width):
                    out[stop, row, np.uint64(base + w)] = y[np.uint64(row * LANES + w)]
            for i in range(compartments * LANES, rows * LANES):
                y[np.uint64(i)] = 0.0
        for w in range(width):
            if alive[w] == 0.0 and status[base + w] == SOLVED:
                status[base + w] = STIFF
