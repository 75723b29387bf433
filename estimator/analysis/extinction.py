"""The chance that infection dies out while it is still rare, from a multitype branching process.

Someone in infected compartment i meets each event e at a rate r[e, i], and it leaves them as some new
set of the infected. The chance q[i] that their line ends is the least solution of

    q[i] sum_e r[e, i] = sum_e r[e, i] prod(q[j] for j in what e leaves)

which for the SIR model is 1 / R0.
"""

import numpy as np
import sympy as sp

from estimator.analysis.linear import solve
from estimator.analysis.reproduction import NextGeneration
from estimator.arrays import Floats, Values
from estimator.model.expressions import symbol
from estimator.model.numeric import Formulas

ROUNDS, SETTLED = 60, 1e-7


class Branching:
    def __init__(self, next_generation: NextGeneration) -> None:
        model = self.model = next_generation.model
        self._at_rest = Formulas([next_generation.disease_free.state[name] for name in model.compartments])
        nobody, index = dict.fromkeys(map(symbol, model.infected), sp.S.Zero), model.infected.index
        self._events: list[tuple[int, list[int]]] = []
        rates = []
        for flow in model.flows:
            for own in model.infected:
                moves = flow.source == own or (
                    flow.source not in model.infected and flow.target in model.infected
                )
                if moves and (rate := flow.rate.diff(symbol(own)).xreplace(nobody)) != 0:
                    left = [
                        name
                        for name in (own if flow.source != own else None, flow.target)
                        if name in model.infected
                    ]
                    self._events.append((index(own), [index(str(name)) for name in left]))
                    rates.append(rate)
        self._rates = Formulas(rates)
        self._generation = next_generation

    @np.errstate(all="ignore")
    def of_one_case(self, values: Values, draws: int) -> Floats:
        """Shape (infected compartments, draws). The others are as in `values`, or else disease-free."""
        resting = dict(zip(self.model.compartments, self._at_rest(values, draws), strict=True))
        rates, size = self._rates({**resting, **values}, draws), len(self.model.infected)
        chances, live = np.zeros((size, draws)), np.arange(draws)
        # Newton's method from zero rises to the least solution.
        for _ in range(ROUNDS):
            q = chances[:, live]
            excess, slopes = np.zeros_like(q), np.zeros((size, size, len(live)))
            for (own, left), rate in zip(self._events, rates[:, live], strict=True):
                excess[own] += rate * (q[left].prod(axis=0) - q[own])
                slopes[own, own] += rate
                for at, other in enumerate(left):
                    slopes[own, other] -= rate * q[left[:at] + left[at + 1 :]].prod(axis=0)
            step = solve(slopes.transpose(2, 0, 1), excess.T[:, :, None])[:, :, 0].T
            chances[:, live] = q + step
            live = live[np.abs(step).max(axis=0) > SETTLED]
            if not live.size:
                break
        return np.where(chances > 1 - 10 * SETTLED, 1.0, chances.clip(0))

    def of_new_case(self, values: Values, draws: int) -> Floats:
        """For one newly infected person among people who are all susceptible.

        Where a case can begin in several compartments, each counts by its share of new infections.
        """
        people = [name in self._generation.hosts for name in self.model.infected]
        arrivals = self._generation.matrices(values, draws)[0].sum(axis=2).T[people]
        with np.errstate(invalid="ignore"):
            return np.asarray(
                (self.of_one_case(values, draws)[people] * arrivals).sum(axis=0) / arrivals.sum(axis=0)
            )

    @np.errstate(all="ignore")
    def of_all(self, values: Values, draws: int, person: Floats | float = 1.0) -> Floats:
        """That every line ends, of all who are infected in `values`."""
        people = np.array([np.broadcast_to(values[name], draws) for name in self.model.infected]) / person
        chances = self.of_one_case(values, draws)
        # Part of a person is one person in that share of cases.
        return np.asarray((chances ** np.floor(people) * (1 - people % 1 * (1 - chances))).prod(axis=0))
