"""How much of the sampling is done, by counting evaluations as they happen."""

import threading
import time
from collections import Counter

from estimator.arrays import Floats
from estimator.inference.stopwatch import Progress
from estimator.inference.target import Target

INTERVAL = 0.25  # seconds between reports


class Metered:
    """A target that reports its share of the evaluations that are expected.

    That falls if more are planned.
    """

    def __init__(self, target: Target, progress: Progress | None, expected: float) -> None:
        self.target, self.progress, self._expected = target, progress, expected
        self._done, self._told, self._lock = 0, time.monotonic(), threading.Lock()

    def expect(self, more: float) -> None:
        self._expected = self._done + more

    def _count(self, points: Floats) -> None:
        with self._lock:
            self._done += len(points)
            if self.progress and time.monotonic() - self._told > INTERVAL:
                self._told = time.monotonic()
                self.progress("sampling", min(self._done / self._expected, 0.95))

    def log_density(self, points: Floats, tally: Counter[str] | None = None) -> Floats:
        found = self.target.log_density(points, tally)
        self._count(points)
        return found

    def log_density_and_gradient(
        self, points: Floats, tally: Counter[str] | None = None
    ) -> tuple[Floats, Floats]:
        found = self.target.log_density_and_gradient(points, tally)
        self._count(points)
        return found
