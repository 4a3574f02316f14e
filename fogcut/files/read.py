"""Reads problems and plans from files."""

import json
import os
from pathlib import Path

from fogcut_model.faults import InputError
from fogcut_model.plan import Plan
from fogcut_model.plan_document import plan_from_document
from fogcut_model.problem import Problem
from fogcut_model.problem_document import problem_from_document


def load_problem(path: str | os.PathLike[str]) -> Problem:
    """Read and validate a problem file. Raises InputError with every fault in it."""
    return problem_from_document(read_document(path), os.fspath(path))


def load_plan(path: str | os.PathLike[str]) -> Plan:
    return plan_from_document(read_document(path), os.fspath(path))


def read_document(path: str | os.PathLike[str]) -> object:
    try:
        return json.loads(Path(path).read_bytes())
    except OSError as error:
        raise InputError(error.strerror or str(error), os.fspath(path)) from None
    except (ValueError, RecursionError) as error:
        raise InputError(f"not valid JSON: {error}", os.fspath(path)) from None
