"""A sampler's state between rounds, kept so that an interrupted fit carries on where it was."""

import io
import json
import time
import zipfile
from collections import Counter
from dataclasses import asdict
from pathlib import Path

import numpy as np

from estimator.inference.ensemble import Ensemble, Round
from estimator.inference.mixture import Mixture
from estimator.inference.sampler import Run
from estimator.result.folder import replace_file

INTERVAL = 1.0  # seconds; a quick fit is not worth storing


class Checkpoint:
    """`identity` stands for everything that decides the draws. A checkpoint with another is ignored."""

    def __init__(self, path: Path, identity: str) -> None:
        self.path, self.identity, self._stored = path, identity, time.monotonic()

    def store(self, run: Run) -> None:
        if time.monotonic() - self._stored < INTERVAL:
            return
        state = {
            "identity": self.identity,
            "plans": [asdict(plan) for plan in (run.last, *run.plans)],
            "counts": [run.rounds, run.evaluations],
            "ensembles": [[e.hamiltonian, e.step, e.length, e.tally] for e in run.ensembles],
        }
        arrays = [
            array
            for e in run.ensembles
            for array in (
                e.chain,
                e.log_prob,
                e.covariance,
                e.mixture.weights,
                e.mixture.means,
                e.mixture.roots,
            )
        ]
        content = io.BytesIO()
        np.savez(content, *arrays, state=json.dumps(state))
        self.path.parent.mkdir(exist_ok=True)
        replace_file(self.path, content.getvalue())
        self._stored = time.monotonic()

    def load(self) -> Run | None:
        try:
            with self.path.open("rb") as file, np.load(file, allow_pickle=False) as stored:
                state = json.loads(str(stored["state"]))
                if state["identity"] != self.identity:
                    return None
                ensembles = []
                for index, (hamiltonian, step, length, tally) in enumerate(state["ensembles"]):
                    chain, log_prob, covariance, *parts = (stored[f"arr_{6 * index + i}"] for i in range(6))
                    ensembles.append(
                        Ensemble(
                            hamiltonian,
                            chain,
                            log_prob,
                            covariance,
                            Mixture(*parts),
                            step,
                            length,
                            Counter(tally),
                        )
                    )
                last, *plans = (Round(**plan) for plan in state["plans"])
                rounds, evaluations = state["counts"]
                return Run(tuple(ensembles), tuple(plans), rounds, evaluations, last)
        except (OSError, ValueError, LookupError, EOFError, zipfile.BadZipFile):
            return None  # starting over gives the same draws
