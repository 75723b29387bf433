"""An independence move for emcee."""

from typing import Any

import emcee
import numpy as np

from estimator.arrays import Mask
from estimator.inference.mixture import Mixture


class MixtureMove(emcee.moves.Move):
    """Every walker is offered a fresh draw from a fixed mixture, all in one batch."""

    def __init__(self, mixture: Mixture) -> None:
        self.mixture = mixture

    def propose(self, model: Any, state: emcee.State) -> tuple[emcee.State, Mask]:
        count = len(state.coords)
        proposed = self.mixture.draw(model.random, count)
        # model.compute_log_prob_fn would loop over the walkers in Python.
        log_prob = model.log_prob_fn(proposed)
        offered = self.mixture.log_density(np.concatenate([state.coords, proposed]))
        gain = log_prob - state.log_prob + offered[:count] - offered[count:]
        accepted = np.log(model.random.uniform(size=count)) < gain
        return self.update(state, emcee.State(proposed, log_prob=log_prob), accepted), accepted
