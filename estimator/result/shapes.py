"""What R0 would be with the same growth rate and mean stays, were the stays of another shape.

By the Euler-Lotka equation. At the growth rate r, a stay with rate v and shape k is survived with the
discount L = (1 + r / (k v))^-k, and has the discounted length (1 - L) / r.
"""

import numpy as np

from estimator.analysis.reproduction import spectral_radius
from estimator.inference.posterior import Posterior
from estimator.messages import Note, listing
from estimator.problem.chance import populations

SHAPES = (1, 2, 4)
DRAWS = 500
NOTABLE = 0.03


def r0_by_shape(posterior: Posterior) -> dict[str, float]:
    """The median for each shape.

    Empty for an endemic fit, whose R0 comes from its level and not its growth.
    """
    problem, found = posterior.problem, posterior.outcome.quantities
    model, chosen = problem.fit.model, slice(None, None, -(-len(posterior.points) // DRAWS))
    if not (problem.dynamics and problem.fit.file.start == "initial" and np.ptp(found["R0"]) > 0):
        return {}
    undivided = (
        problem.definitions.next_generation(model, "")
        if problem.fit.staged.parts
        else problem.next_generation
    )
    new, moves = undivided.matrices(
        posterior.quantities.named(posterior.points[chosen]), len(found["R0"][chosen])
    )
    growth, rates = found["growth_rate"][chosen, None], np.diagonal(moves, axis1=1, axis2=2)
    counted = np.isin(model.infected, [name for group in populations(model) for name in group])
    medians = {}
    for shape in SHAPES:
        with np.errstate(all="ignore"):
            shapes = np.where(counted, shape, 1)
            log_discount = -shapes * np.log1p(growth / (shapes * rates))
            leaving = -growth / np.expm1(log_discount)
            discounted = moves * (np.exp(log_discount) * leaving / rates)[:, None, :]
            discounted[:, range(len(counted)), range(len(counted))] = leaving
            r0 = spectral_radius(new, moves) / spectral_radius(new, discounted)
        if np.isfinite(r0).mean() > 0.9:
            medians[str(shape)] = float(np.nanmedian(r0))
    return medians if len(medians) == len(SHAPES) else {}


def shape_notes(posterior: Posterior, by_shape: dict[str, float]) -> list[Note]:
    """A warning only if the fit leaves the shape unsaid, and another would take R0 out of its interval."""
    fit = posterior.problem.fit
    if not by_shape or np.ptp(np.log(list(by_shape.values()))) < NOTABLE:
        return []
    low, high = np.nanquantile(posterior.outcome.quantities["R0"], [0.025, 0.975])
    given = [name for name in fit.model.infected if name in fit.shaped.stages]
    figures = listing(f"{r0:.3g} with {shape}" for shape, r0 in by_shape.items())
    example = ", ".join(f"{name} = 4" for name in fit.model.infected[:2])
    assumed = (
        f"The stages of {listing(given)} were given, not estimated."
        if given
        else "Stays are taken to be exponential (one stage), and real ones usually vary less."
    )
    message = (
        f"{assumed} The same growth would give an R0 of about {figures} stages in each infected compartment."
    )
    outside = not given and not all(low <= r0 <= high for r0 in by_shape.values())
    remedy = f" The interval leaves this out. Set the shapes, as in stages = {{ {example} }}."
    return [
        Note("rests_on_shape", message + remedy, ("R0",))
        if outside
        else Note("shape_assumed", message, ("R0",))
    ]
