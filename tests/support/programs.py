"""Finds and runs the programs that tests need."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).resolve().parents[2]
FOGCUT = [sys.executable, "-m", "fogcut"]


def program(name):
    """Return a program's path. Without it the test skips, or fails under CI."""
    folders = [Path(sys.executable).parent, ROOT / ".tools" / "bin", os.environ["PATH"], "/usr/sbin", "/usr/local/sbin"]
    found = shutil.which(name, path=os.pathsep.join(map(str, folders)))
    if found is None:
        (pytest.fail if os.environ.get("CI") else pytest.skip)(f"{name} is not installed")
    return found


def fogcut(*arguments, **options):
    """Run the real command to its end, and insist that it shows no traceback."""
    options.setdefault("timeout", 200)
    result = subprocess.run([*FOGCUT, *map(str, arguments)], capture_output=True, text=True, check=False, **options)
    assert "Traceback" not in result.stderr, result.stderr
    return result
