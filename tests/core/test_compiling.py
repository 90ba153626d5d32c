"""Kernels where nothing can be cached."""

import os
import shutil
import subprocess
import sys

from commands import ROOT


def test_without_a_writable_cache_kernels_work_and_say_that_they_compile(tmp_path):
    # Nothing is read-only for root, so a file stands where each cache folder would be.
    shutil.copytree(ROOT / "climbridge", tmp_path / "climbridge", ignore=shutil.ignore_patterns("__pycache__"))
    for folder in [path.parent for path in tmp_path.rglob("__init__.py")]:
        (folder / "__pycache__").touch()
    (tmp_path / "home").touch()
    env = {key: value for key, value in os.environ.items() if key not in ("NUMBA_CACHE_DIR", "XDG_CACHE_HOME")}
    code = "from climbridge.core.kernels import dry_days; print(dry_days.tie_width(100.0))"
    done = subprocess.run(
        [sys.executable, "-c", code], env=env | {"HOME": str(tmp_path / "home")}, capture_output=True, text=True
    )
    assert done.stdout == "0.01\n", done.stderr
    assert "Compiling" in done.stderr and "NUMBA_CACHE_DIR" in done.stderr
