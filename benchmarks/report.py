"""How long a large report takes to write, and how much of a resource's worth the moves alone find.

python benchmarks/report.py
"""

import time

import fogcut
from fogcut.explain.nodes import explain_nodes, with_more
from fogcut.explain.solving import Budget
from fogcut.explain.standing import Standing
from fogcut.generator import generate_problem
from fogcut.report.page import report_page


def large_report() -> None:
    problem = generate_problem(5000, 625, mixed=True, reach=4, roomy_cloud=True)
    plan = fogcut.solve(problem, time_limit_s=5)
    started = time.process_time()
    size = len(report_page(problem, plan, "").encode())
    print(f"5,000 tasks on 625 nodes: {size / 1e6:.1f} MB in {time.process_time() - started:.1f} s of processor time")


def worth_of_moves() -> None:
    problem = generate_problem(200, 25, mixed=True, reach=4, roomy_cloud=True)
    plan = fogcut.solve(problem, time_limit_s=5)
    moved_j = solved_j = 0.0
    for index, explanation in enumerate(explain_nodes(Standing(problem, plan), Budget(0))):
        best = explanation.additions[0]
        again = fogcut.solve(with_more(problem, index, best.resource, best.to), time_limit_s=1, start=plan)
        moved_j += best.saved_j
        solved_j += (plan.energy_j or 0.0) - (again.energy_j or 0.0)
    print(f"200 tasks on 25 nodes: the moves find {moved_j / solved_j:.0%} of what solving again for 1 s finds")


if __name__ == "__main__":
    large_report()
    worth_of_moves()
