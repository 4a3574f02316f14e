"""The problem that comes with fogcut."""

from importlib import resources

from fogcut.files.read import load_problem
from fogcut_model.problem import Problem


def demo_problem() -> Problem:
    """Ten everyday tasks on the paper's network: four fog nodes and the cloud."""
    with resources.as_file(resources.files(__name__) / "demo.json") as path:
        return load_problem(path)
