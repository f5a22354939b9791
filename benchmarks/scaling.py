"""Time and memory as X grows: a large sparse problem, and ten times the rows or columns."""

import resource
import sys
from collections.abc import Callable, Iterator
from functools import partial

import numpy as np
from scipy import sparse

import lpws
from benchmarks.measure import figure, print_table, problem, seconds
from lpws._core.arrays import Floats, Matrix

Maker = Callable[[int, int, int], tuple[Matrix, Floats, float]]


def sparse_problem(n: int, p: int, seed: int) -> tuple[Matrix, Floats, float]:
    """Return a CSC matrix that is 0.1% full, with columns of mean square 1, and 10 effects."""
    rng = np.random.default_rng(seed)
    stored = n // 1000
    rows = 1000 * np.arange(stored, dtype=np.int32) + rng.integers(0, 1000, (p, stored), np.int32)
    values = rng.standard_normal(p * stored)
    values *= np.sqrt(1000)
    X = sparse.csc_array((values, rows.ravel(), stored * np.arange(p + 1, dtype=np.int32)), (n, p))
    coef = rng.normal(0, 0.5, 10) / np.sqrt(1000)  # scale 0.5 for an entry of ordinary size
    return X, rng.poisson(np.exp(X[:, :10] @ coef)).astype(np.float64), lpws.penalty_level(X)


def large_sparse() -> None:
    X, y, lam = sparse_problem(100_000, 100_000, 0)
    times = []
    for form in (X, X.tocsr()):
        for run in (partial(lpws.solve, form, y, lam), partial(lpws.LPWSRegressor().fit, form, y)):
            run()
            times.append(figure(seconds(run)))
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    gigabytes = peak / (1e9 if sys.platform == "darwin" else 1e6)
    print(
        f"Sparse 100,000 × 100,000 with {X.nnz:,} entries: `solve` takes {times[0]} s (CSC) or "
        f"{times[2]} s (CSR), and the estimator {times[1]} s or {times[3]} s. The whole process, "
        f"holding X in both formats, peaks at {gigabytes:.2f} GB.\n"
    )


def mean_seconds(make: Maker, n: int, p: int) -> Floats:
    """Return the mean times of `solve` and of one Xᵀr."""

    def times(X: Matrix, y: Floats, lam: float) -> list[float]:
        lpws.solve(X, y, lam)  # compiles
        return [seconds(partial(lpws.solve, X, y, lam), 2), seconds(lambda: y @ X, 2)]

    return np.mean([times(*make(n, p, seed)) for seed in range(3)], axis=0)


def growth() -> Iterator[list[str]]:
    sizes: list[tuple[str, Maker, int, int]] = [
        ("dense", problem, 2000, 10_000),
        ("sparse", sparse_problem, 100_000, 100_000),
    ]
    for kind, make, n, p in sizes:
        base = mean_seconds(make, n, p)
        more = (mean_seconds(make, 10 * n, p) / base, mean_seconds(make, n, 10 * p) / base)
        ratios = (f"{ours:.1f}× (Xᵀr: {product:.1f}×)" for ours, product in more)
        yield [f"{kind} {n:,} × {p:,}", figure(1e3 * base[0]), *ratios]


if __name__ == "__main__":
    large_sparse()
    print_table(["X", "milliseconds", "ten times the rows", "ten times the columns"], growth())
