"""One Dormand-Prince 5(4) step for a block of draws, and its error control.

The model arrives as the address of its right-hand side, so the kernels compile once for all models.
"""

import math
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import intrinsic

from estimator.solver.kernels import LANES
from estimator.solver.kernels.vector_math import Array, inlined

# After this many steps, a lane gives up at once if its step size would take it far past the cap.
TRIAL_STEPS = 100

# The tableau: stage i is at the share Ci of the step, and weighs slope j by Aij. Stage 7 is the new state.
C2, C3, C4, C5 = 1 / 5, 3 / 10, 4 / 5, 8 / 9
A21 = 1 / 5
A31, A32 = 3 / 40, 9 / 40
A41, A42, A43 = 44 / 45, -56 / 15, 32 / 9
A51, A52, A53, A54 = 19372 / 6561, -25360 / 2187, 64448 / 6561, -212 / 729
A61, A62, A63, A64, A65 = 9017 / 3168, -355 / 33, 46732 / 5247, 49 / 176, -5103 / 18656
A71, A73, A74, A75, A76 = 35 / 384, 500 / 1113, 125 / 192, -2187 / 6784, 11 / 84
E1, E3, E4, E5, E6, E7 = 71 / 57600, -71 / 16695, 71 / 1920, -17253 / 339200, 22 / 525, -1 / 40


@intrinsic
def call(typing_context: Any, address: Any, arrays: Any) -> Any:
    """Call the C function at `address` with the data pointers of a tuple of arrays."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        pointers = [
            context.make_array(kind)(context, builder, builder.extract_value(arguments[1], index)).data
            for index, kind in enumerate(signature.args[1])
        ]
        function = ir.FunctionType(ir.VoidType(), [pointer.type for pointer in pointers])
        builder.call(builder.inttoptr(arguments[0], function.as_pointer()), pointers)

    return types.void(address, arrays), generate


@inlined
def load(source: Array, base: int, lanes: Array, first_row: int) -> None:
    """Copy a block of `source` (rows, draws) into lanes. The last draw fills any spare lanes."""
    for row in range(source.shape[0]):
        for w in range(LANES):
            lanes[np.uint64((first_row + row) * LANES + w)] = source[
                row, np.uint64(min(base + w, source.shape[1] - 1))
            ]


@inlined
def store(lanes: Array, first_row: int, target: Array, base: int) -> None:
    for row in range(target.shape[0]):
        for w in range(min(LANES, target.shape[1] - base)):
            target[row, np.uint64(base + w)] = lanes[np.uint64((first_row + row) * LANES + w)]


@inlined
def clear(lanes: Array, first_row: int) -> None:
    for i in range(first_row * LANES, lanes.size):
        lanes[np.uint64(i)] = 0.0


@inlined
def spread(lanes: Array, rows: Array) -> None:
    for row in range(rows.size // LANES):
        for w in range(LANES):
            rows[np.uint64(row * LANES + w)] = lanes[w]


@inlined
def stage_times(t: Array, step: Array, clock: Array) -> None:
    for w in range(LANES):
        now, h = t[w], step[w]
        clock[0, w], clock[1, w], clock[2, w] = now + C2 * h, now + C3 * h, now + C4 * h
        clock[3, w], clock[4, w] = now + C5 * h, now + h


@inlined
def stages(address: int, p: Array, clock: Array, h: Array, y: Array, z: Array, k: Array) -> None:
    """Fill the states `z` of stages 2 to 6, and the slopes `k` of stages 2 to 5. The first slope is given."""
    k1, k2, k3, k4, k5 = k[0], k[1], k[2], k[3], k[4]
    z2, z3, z4, z5, z6 = z[0], z[1], z[2], z[3], z[4]
    for i in range(y.size):
        z2[i] = y[i] + h[i] * (A21 * k1[i])
    call(address, (clock[0], z2, p, k2))
    for i in range(y.size):
        z3[i] = y[i] + h[i] * (A31 * k1[i] + A32 * k2[i])
    call(address, (clock[1], z3, p, k3))
    for i in range(y.size):
        z4[i] = y[i] + h[i] * (A41 * k1[i] + A42 * k2[i] + A43 * k3[i])
    call(address, (clock[2], z4, p, k4))
    for i in range(y.size):
        z5[i] = y[i] + h[i] * (A51 * k1[i] + A52 * k2[i] + A53 * k3[i] + A54 * k4[i])
    call(address, (clock[3], z5, p, k5))
    for i in range(y.size):
        z6[i] = y[i] + h[i] * (A61 * k1[i] + A62 * k2[i] + A63 * k3[i] + A64 * k4[i] + A65 * k5[i])


@inlined
def finish(
    address: int, p: Array, clock: Array, h: Array, y: Array, z: Array, k: Array, floor: Array
) -> None:
    """Put the new state in z[5], its slope in k[6] and its squared relative errors in k[1]."""
    k1, squares, k3, k4, k5, k6, k7, new = k[0], k[1], k[2], k[3], k[4], k[5], k[6], z[5]
    call(address, (clock[4], z[4], p, k6))
    for i in range(y.size):
        new[i] = y[i] + h[i] * (A71 * k1[i] + A73 * k3[i] + A74 * k4[i] + A75 * k5[i] + A76 * k6[i])
    call(address, (clock[4], new, p, k7))
    for i in range(y.size):
        estimate = h[i] * (E1 * k1[i] + E3 * k3[i] + E4 * k4[i] + E5 * k5[i] + E6 * k6[i] + E7 * k7[i])
        relative = estimate / (floor[i] + 0.5 * (abs(y[i]) + abs(new[i])))
        squares[i] = relative * relative + 0.0 * new[i]  # NaN for a state that overflowed


@inlined
def sum_rows(rows: Array, lanes: Array) -> None:
    clear(lanes, 0)
    for row in range(rows.size // LANES):
        for w in range(LANES):
            lanes[w] += rows[np.uint64(row * LANES + w)]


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
def control(
    error: Array, limit: float, t: Array, target: Array, step: Array, wanted: Array, accepted: Array
) -> None:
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
def enforce_cap(
    t: Array, end: Array, longest: Array, step: Array, wanted: Array, cap: int, taken: Array, alive: Array
) -> None:
    """Short steps say nothing of the rest of the way within a brief pulse, or while they grow after one."""
    for w in range(LANES):
        taken[w] += 1.0 if step[w] > 0.0 else 0.0
        ahead = min(end[w] - t[w], longest[w])
        hopeless = (taken[w] > TRIAL_STEPS) & (ahead > 100.0 * cap * wanted[w]) & (wanted[w] < 1.5 * step[w])
        alive[w] = 0.0 if (step[w] > 0.0) & (hopeless | (taken[w] > cap)) else alive[w]


@inlined
def keep_accepted(accepted: Array, old: Array, new: Array) -> None:
    for i in range(old.size):
        before, after = old[i], new[i]
        old[i] = after if accepted[i] > 0.0 else before
