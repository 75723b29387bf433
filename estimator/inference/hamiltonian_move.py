"""Hamiltonian Monte Carlo as an emcee move, with all walkers stepping together."""

from collections import Counter
from functools import partial
from typing import Any

import emcee
import numpy as np

from estimator.arrays import Floats, Mask
from estimator.inference.target import Target

MAX_LEAPFROGS = 200
# An energy error this large means that the trajectory has broken down, as at the neck of a funnel.
DIVERGENCE = 100.0
CAREFUL_SHARE, CAREFUL_STEP = 0.1, 0.35


def fit_metric(points: Floats, gradients: Floats) -> Floats:
    """A root of the geometric mean of the points' covariance and the inverse of their gradients'.

    For a normal posterior that is exact from few draws, and for others it weighs the widest spread against
    the sharpest curvature.
    """
    ridge = 1e-3 * np.eye(points.shape[1]) / len(points)
    spread, curvature = (np.atleast_2d(np.cov(x.T)) + ridge for x in (points, gradients))
    root = np.linalg.cholesky(spread)
    values, vectors = np.linalg.eigh(root.T @ curvature @ root)
    # The product is at least 1 for any smooth density. Below that, the draws have not yet spread out.
    return np.asarray(root @ vectors / np.maximum(values, 0.01) ** 0.25)


class HamiltonianMove(emcee.moves.Move):
    """`root` times its transpose is the inverse mass matrix; `step` and `length` are in its units.

    Each trajectory's length is random, so that none resonates with the posterior. Each walker's step
    is random too, and some trajectories take much shorter ones, to cross places of high curvature.
    """

    def __init__(
        self, target: Target, root: Floats, step: float, length: float, acceptance: float, tally: Counter[str]
    ) -> None:
        self.gradient = partial(target.log_density_and_gradient, tally=tally)
        self.root, self.step, self.length = root, step, length
        self.acceptance, self.tally = acceptance, tally
        self._slope: Floats | None = None
        self._chance = acceptance
        self._tuned, self._careful = 0, False
        self.kinetic: Floats | float = 0.0  # each walker's energy of motion after the last step
        self.divergences: Floats | float = 0.0  # each walker's so far

    def propose(self, model: Any, state: emcee.State) -> tuple[emcee.State, Mask]:
        random, start = model.random, state.coords
        if self._slope is None:
            self._slope = self.gradient(start)[1] @ self.root
        self._careful = random.uniform() < CAREFUL_SHARE
        usual = self.step * (CAREFUL_STEP if self._careful else 1.0)
        leapfrogs = int(np.clip(np.ceil(self.length * random.uniform(0.4, 1.4) / usual), 1, MAX_LEAPFROGS))
        step = usual * random.uniform(0.7, 1.2, (len(start), 1))
        momentum = random.standard_normal(start.shape)
        energy = np.square(momentum).sum(axis=1) / 2 - state.log_prob
        kinetic = energy + state.log_prob
        position, slope, error = start, self._slope, np.zeros(len(start))
        lowest, highest, broken = error, error, np.zeros(len(start), dtype=bool)
        for _ in range(leapfrogs):
            momentum = momentum + step / 2 * slope
            # A broken trajectory waits at its start, where solving is cheap.
            position = np.where(broken[:, None], start, position + step * (momentum @ self.root.T))
            log_prob, slope = self.gradient(position)
            slope = slope @ self.root
            with np.errstate(all="ignore"):
                momentum = np.where(broken[:, None], 0.0, momentum + step / 2 * slope)
                error = np.square(momentum).sum(axis=1) / 2 - log_prob - energy
                # Judged on the energy's whole range, so that the reversed trajectory breaks too.
                lowest, highest = np.minimum(lowest, error), np.maximum(highest, error)
                broken |= ~(highest - lowest < DIVERGENCE)
            if broken.all():
                break
        chance = np.where(broken, 0.0, np.exp(-np.maximum(np.nan_to_num(error), 0.0)))
        accepted = random.uniform(size=len(start)) < chance
        self.tally["divergences"] += int(broken.sum())
        self.kinetic = np.where(accepted, energy + log_prob + np.where(accepted, error, 0.0), kinetic)
        self.divergences = self.divergences + broken
        self._chance, self._slope = float(chance.mean()), np.where(accepted[:, None], slope, self._slope)
        return self.update(state, emcee.State(position, log_prob=log_prob), accepted), accepted

    def tune(self, state: emcee.State, accepted: Mask) -> None:
        """Robbins-Monro on the log of the step, during warm-up only."""
        if self._careful:
            return
        self._tuned += 1
        change = 2.0 * (self._chance - self.acceptance) / self._tuned**0.6
        self.step = float(np.clip(self.step * np.exp(change), 1e-5, 1.5))
