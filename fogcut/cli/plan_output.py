"""Shows a plan in the ways that the flags ask for."""

import argparse
import json
import sys

from fogcut.report.plan_table import plan_as_text, sentences
from fogcut.report.terminal import Terminal
from fogcut_model.plan import Plan
from fogcut_model.plan_document import plan_to_document
from fogcut_model.problem import Problem


def add_output_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--json", action="store_true", help="print the plan file alone on standard output")


def check_output_arguments(arguments: argparse.Namespace) -> None:
    """Refuse an output that cannot be written, before any time goes into planning."""


def show_plan(problem: Problem, plan: Plan, arguments: argparse.Namespace) -> int:
    """Print and write the plan. Returns the exit status."""
    if not arguments.json:
        print(plan_as_text(problem, plan, Terminal.behind(sys.stdout)))
    else:
        print(json.dumps(plan_to_document(plan), allow_nan=False))
        if not plan.found:
            print(
                f"no plan: {plan.status}",
                *sentences(plan.notes, Terminal.behind(sys.stderr)),
                sep="\n",
                file=sys.stderr,
            )
    return 0 if plan.found else 1
