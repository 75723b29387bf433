"""An independence move for emcee."""

from collections import Counter
from collections.abc import Iterator
from typing import Any

import emcee
import numpy as np

from estimator.arrays import Floats, Mask
from estimator.inference.mixture import Mixture

BATCH = 4096  # points; beside this many solves, the Python around them costs little


class MixtureMove(emcee.moves.Move):
    """Every walker is offered `offers` fresh draws from a fixed mixture, one after another.

    No offer depends on where the walkers are, so those for many steps are solved in one batch.
    `steps` is about how many are to come, so that few are solved in vain.
    """

    def __init__(
        self, mixture: Mixture, steps: int, offers: int, tally: Counter[str], random: np.random.Generator
    ) -> None:
        self.mixture, self.steps, self.offers = mixture, steps, offers
        self.tally, self.random = tally, random
        self._stock: Iterator[tuple[Floats, ...]] = iter(())
        self._left_at, self._weight = np.empty(0), np.empty(0)

    def _restock(self, model: Any, walkers: int) -> None:
        steps = int(np.clip(BATCH // (walkers * self.offers), 1, max(self.steps, 1)))
        self.steps -= steps
        points = self.mixture.draw(self.random, steps * self.offers * walkers)
        # model.compute_log_prob_fn would loop over the points in Python.
        log_prob = model.log_prob_fn(points)
        weight = log_prob - self.mixture.log_density(points)
        # An offer is taken by a walker whose own log weight is below this bar.
        bar = weight + self.random.standard_exponential(len(points))
        parts = (
            x.reshape(steps, self.offers, walkers, *x.shape[1:]) for x in (points, log_prob, weight, bar)
        )
        self._stock = zip(*parts, strict=True)

    def propose(self, model: Any, state: emcee.State) -> tuple[emcee.State, Mask]:
        while (step := next(self._stock, None)) is None:
            self._restock(model, len(state.coords))
        if not np.array_equal(state.coords, self._left_at):
            self._weight = state.log_prob - self.mixture.log_density(state.coords)
        accepted = np.zeros(len(state.coords), dtype=bool)
        for points, log_prob, weight, bar in zip(*step, strict=True):
            taken = self._weight < bar
            np.copyto(state.coords, points, where=taken[:, None])
            np.copyto(state.log_prob, log_prob, where=taken)
            np.copyto(self._weight, weight, where=taken)
            accepted |= taken
            self.tally["taken"] += int(np.count_nonzero(taken))
        self.tally["offered"] += self.offers * len(accepted)
        self._left_at = state.coords.copy()
        return state, accepted
