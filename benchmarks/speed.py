"""Time one fit beside its peers, on the same problems in the same run."""

import sys
from collections import defaultdict
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

import lpws
from benchmarks import peers
from benchmarks.measure import extra_bytes, figure, print_table, problem, relative_kkt, seconds

# Rows, columns and the number of problems.
SIZES = [(100, 1000, 9), (1000, 10_000, 3), (2000, 50_000, 3), (100_000, 200, 3)]
# glmnet's paths take many minutes beyond this many entries.
_GLMNET_ENTRIES = 10**7
# So does glum beyond this many columns, since it forms the whole Hessian.
_GLUM_COLUMNS = 1000

SOLVE = "`solve`, X in row order"
ESTIMATOR = "`LPWSRegressor().fit`"
SAME_PROBLEM = {"skglm, same problem": peers.skglm_same_problem, "plain OWL-QN": peers.plain_owlqn}
GLMNET = {"glmnet path, port": peers.port_path, "cv.glmnet, port": peers.port_cv}


def measure(n: int, p: int, seed: int) -> tuple[dict[str, float], dict[str, float]]:
    """Return each method's seconds, and other facts about the fits."""
    X, y, lam = problem(n, p, seed)
    F = np.asfortranarray(X)
    methods = SAME_PROBLEM | {"skglm Poisson, one λ": peers.skglm_poisson}
    if p <= _GLUM_COLUMNS:
        methods["glum, one λ"] = peers.glum_poisson
    runs: dict[str, Callable[[], Any]] = {
        SOLVE: partial(lpws.solve, X, y, lam),
        "`solve`, X in column order": partial(lpws.solve, F, y, lam),
        "one Xᵀr": partial(y.dot, X),
        ESTIMATOR: partial(lpws.LPWSRegressor().fit, X, y),
        **{name: partial(method, F, y, lam) for name, method in methods.items()},
    }
    answers = {name: run() for name, run in runs.items()}  # also compiles
    times = {name: seconds(run) for name, run in runs.items()}
    if n * p <= _GLMNET_ENTRIES:
        times |= {name: seconds(partial(method, F, y, lam)) for name, method in GLMNET.items()}
        if in_r := peers.r_seconds(F, y):
            times["glmnet path, R"], times["cv.glmnet, R"] = in_r

    facts = {"relative KKT, `solve`": relative_kkt(X, y, lam, answers[SOLVE].coef)}
    for name in SAME_PROBLEM:
        facts[f"relative KKT, {name}"] = relative_kkt(X, y, lam, answers[name])
    facts["`solve` over one Xᵀr"] = times[SOLVE] / times["one Xᵀr"]
    facts["extra memory over X, `solve`"] = extra_bytes(runs[SOLVE]) / X.nbytes
    facts["extra memory over X, estimator"] = extra_bytes(runs[ESTIMATOR]) / X.nbytes
    return times, facts


def main() -> None:
    cells: dict[str, dict[int, str]] = defaultdict(dict)
    worst: dict[str, dict[int, str]] = defaultdict(dict)
    for column, (n, p, count) in enumerate(SIZES):
        print(f"measuring {count} problems of {n:,} × {p:,}", file=sys.stderr)
        times, facts = zip(*(measure(n, p, seed) for seed in range(count)), strict=True)
        for name in times[0]:
            milliseconds = 1e3 * float(np.median([each[name] for each in times]))
            ratio = float(np.median([each[name] / each[SOLVE] for each in times]))
            cells[name][column] = f"{figure(milliseconds)} ({figure(ratio)}×)"
            if name.startswith("cv.glmnet"):
                ratio = float(np.median([each[name] / each[ESTIMATOR] for each in times]))
                cells[f"{name}, over the estimator"][column] = f"{figure(ratio)}×"
        for name in facts[0]:
            worst[name][column] = f"{max(each[name] for each in facts):.2g}"

    sizes = [f"{n:,} × {p:,}" for n, p, _ in SIZES]
    for title, table in (("milliseconds (over `solve`)", cells), ("worst case", worst)):
        rows = ([name, *(row.get(i, "") for i in range(len(SIZES)))] for name, row in table.items())
        print_table([title, *sizes], rows)


if __name__ == "__main__":
    main()
