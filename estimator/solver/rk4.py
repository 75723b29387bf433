"""The classical fourth-order Runge-Kutta method, with a fixed step."""

from collections.abc import Callable

import numpy as np

from estimator.arrays import Floats

Slope = Callable[[Floats, float], list[float]]


def rk4(slope: Slope, initial: Floats, times: Floats, step: float) -> Floats:
    """Shape (times, compartments), from t = 0.

    A time between two steps gets a shorter step that is not built on.
    """
    path, state, taken = np.empty((len(times), len(initial))), initial, 0
    with np.errstate(all="ignore"):
        for index, time in enumerate(times):
            while (taken + 1) * step <= time * (1 + 1e-12):
                state, taken = _step(slope, state, taken * step, step), taken + 1
            path[index] = _step(slope, state, taken * step, time - taken * step)
    return path


def _step(slope: Slope, y: Floats, t: float, h: float) -> Floats:
    k1 = np.array(slope(y, t))
    k2 = np.array(slope(y + h / 2 * k1, t + h / 2))
    k3 = np.array(slope(y + h / 2 * k2, t + h / 2))
    k4 = np.array(slope(y + h * k3, t + h))
    return np.asarray(y + h / 6 * (k1 + 2 * k2 + 2 * k3 + k4))
