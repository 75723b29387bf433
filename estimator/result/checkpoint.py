"""A sampler's state between rounds, kept so that an interrupted fit carries on where it was."""

import io
import json
import time
import zipfile
from collections import Counter
from dataclasses import fields, is_dataclass
from pathlib import Path
from typing import Any

import numpy as np

from estimator.inference.ensemble import Ensemble, Round
from estimator.inference.mixture import Mixture
from estimator.inference.sampler import Run
from estimator.inference.taper import Taper
from estimator.inference.warp import Shear, Warp
from estimator.result.folder import replace_file

INTERVAL = 1.0  # seconds; a quick fit is not worth storing

_CLASSES = {kind.__name__: kind for kind in (Run, Round, Ensemble, Mixture, Warp, Shear, Taper)}


class Checkpoint:
    """`identity` stands for everything that decides the draws. A checkpoint with another is ignored."""

    def __init__(self, path: Path, identity: str) -> None:
        self.path, self.identity, self._stored = path, identity, time.monotonic()

    def store(self, run: Run) -> None:
        if time.monotonic() - self._stored < INTERVAL:
            return
        arrays: list[np.ndarray] = []
        state = json.dumps([self.identity, _pack(run, arrays)])
        content = io.BytesIO()
        np.savez(content, *arrays, state=state)
        self.path.parent.mkdir(exist_ok=True)
        replace_file(self.path, content.getvalue())
        self._stored = time.monotonic()

    def load(self) -> Run | None:
        try:
            with self.path.open("rb") as file, np.load(file, allow_pickle=False) as stored:
                identity, packed = json.loads(str(stored["state"]))
                return _unpack(packed, stored) if identity == self.identity else None
        except (OSError, ValueError, LookupError, TypeError, EOFError, zipfile.BadZipFile):
            return None  # starting over gives the same draws


def _pack(value: Any, arrays: list[np.ndarray]) -> Any:
    """`value` as JSON, with its arrays moved to `arrays`."""
    if isinstance(value, np.ndarray):
        arrays.append(value)
        return ["array", f"arr_{len(arrays) - 1}"]
    if is_dataclass(value):
        return [type(value).__name__, [_pack(getattr(value, field.name), arrays) for field in fields(value)]]
    return ["tuple", [_pack(item, arrays) for item in value]] if isinstance(value, tuple) else value


def _unpack(packed: Any, arrays: Any) -> Any:
    if not isinstance(packed, list):
        return Counter(packed) if isinstance(packed, dict) else packed
    kind, content = packed
    if kind == "array":
        return arrays[content]
    parts = [_unpack(item, arrays) for item in content]
    return tuple(parts) if kind == "tuple" else _CLASSES[kind](*parts)
