"""The arguments that name a problem, shared by every command that reads one."""

import argparse

from fogcut.files.read import load_problem
from fogcut_model.faults import InputError
from fogcut_model.problem import Problem, Task


def add_problem_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("problem", nargs="?", metavar="PROBLEM", help="a problem file")


def names_a_problem(arguments: argparse.Namespace) -> bool:
    return arguments.problem is not None


def read_problem(arguments: argparse.Namespace) -> Problem:
    if not names_a_problem(arguments):
        raise InputError("name a problem file")
    return load_problem(arguments.problem)


def read_tasks(arguments: argparse.Namespace) -> tuple[Task, ...]:
    """Read only the tasks, for a running site. Their links may name any node."""
    return read_problem(arguments).tasks
