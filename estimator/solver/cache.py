"""Compiling numba source once, and keeping the machine code on disk.

Source is copied into a folder named by its hash, and numba caches beside it. The package's own
kernels go the same way, so nothing is written into the installation.
"""

import functools
import hashlib
import importlib.metadata
import os
import platform
import shutil
import sys
import tempfile
import threading
from contextlib import suppress
from importlib import resources
from pathlib import Path
from types import ModuleType

import filelock
import platformdirs

_COMPILING = threading.Lock()


def cache_folder() -> Path:
    return Path(os.environ.get("ESTIMATOR_CACHE") or platformdirs.user_cache_dir("estimator"))


@functools.cache
def _kernel_sources() -> dict[str, str]:
    files = sorted(resources.files("estimator.solver.kernels").iterdir(), key=lambda file: file.name)
    return {file.name: file.read_text(encoding="utf-8") for file in files if file.name.endswith(".py")}


def load_kernel(name: str) -> ModuleType:
    """One of the files in `kernels`, compiled."""
    return compile_module(_kernel_sources()[f"{name}.py"])


@functools.cache
def compile_module(source: str) -> ModuleType:
    """Run `source`, whose functions have signatures and pass `cache=CACHE` to numba."""
    versions = [importlib.metadata.version(name) for name in ("numba", "llvmlite", "numpy")]
    identity = "\n".join([source, *_kernel_sources().values(), sys.version, platform.machine(), *versions])
    name = f"estimator_{hashlib.sha256(identity.encode()).hexdigest()[:24]}"
    with _COMPILING:
        folder = cache_folder() / name
        with suppress(OSError):  # a read-only or full disk costs time, and nothing else
            return _through_cache(source, folder)
        with suppress(OSError):
            if _is_sound(folder):
                return _from_read_only(source, folder)
        return _run(source, name, None)


def _through_cache(source: str, folder: Path) -> ModuleType:
    folder.parent.mkdir(parents=True, exist_ok=True, mode=0o700)
    path, seal = folder / "source.py", folder / "checksum"
    with filelock.FileLock(folder.with_suffix(".lock")):
        # Numba does not verify what it loads, and damaged machine code would crash the process.
        if not _is_sound(folder):
            shutil.rmtree(folder, ignore_errors=True)
            folder.mkdir(exist_ok=True)
            path.write_text(source, encoding="utf-8")
        module = _run(source, folder.name, path)
        seal.write_bytes(_checksum(folder))
    return module


def _from_read_only(source: str, folder: Path) -> ModuleType:
    """Numba reads no cache that it cannot write to, so it is given a copy, with the same times."""
    with tempfile.TemporaryDirectory() as scratch:
        copy = Path(scratch) / folder.name
        for path in (path for path in folder.rglob("*") if path.is_file()):
            (target := copy / path.relative_to(folder)).parent.mkdir(parents=True, exist_ok=True)
            shutil.copyfile(path, target)
            os.utime(target, ns=(path.stat().st_atime_ns, path.stat().st_mtime_ns))
        return _run(source, folder.name, copy / "source.py")


def _is_sound(folder: Path) -> bool:
    seal = folder / "checksum"
    return seal.is_file() and seal.read_bytes() == _checksum(folder)


def _checksum(folder: Path) -> bytes:
    files = sorted(p for p in folder.rglob("*") if p.is_file() and p.name != "checksum")
    return hashlib.sha256(b"".join(p.name.encode() + p.read_bytes() for p in files)).digest()


def _run(source: str, name: str, path: Path | None) -> ModuleType:
    module = sys.modules[name] = ModuleType(name)
    module.__dict__.update(CACHE=path is not None, __file__=str(path))
    # The source is ours: it is printed from parsed expressions, under names that we chose.
    exec(compile(source, str(path or name), "exec"), module.__dict__)
    return module
