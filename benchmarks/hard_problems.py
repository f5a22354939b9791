"""Time fits with thousands of active columns, duplicates and near-duplicates."""

from collections.abc import Iterator
from functools import partial

import numpy as np
from scipy import sparse

import lpws
from benchmarks.measure import figure, once_within, print_table, relative_kkt, seconds
from benchmarks.peers import skglm_same_problem
from lpws._core.arrays import Floats, Matrix

# skglm is stopped once it has taken this many times as long as `solve`.
_PATIENCE = 10


def problems() -> Iterator[tuple[str, Matrix, Floats, float]]:
    rng = np.random.default_rng(0)
    dense = np.asfortranarray(rng.standard_normal((4000, 6000)))
    y = rng.poisson(np.exp(dense[:, :1500] @ rng.normal(0, 0.02, 1500))).astype(np.float64)
    yield "dense 4,000 × 6,000", dense, y, 0.006
    for gap in (0, 1e-4, 1e-2):
        X = dense.copy(order="F")
        X[:, 3000:] = X[:, :3000] + gap * X[:, 3000:]
        yield f"the same, in pairs {gap:g} apart", X, y, 0.006

    half = sparse.random_array((100_000, 20_000), density=1e-3, format="csc", rng=rng)
    half.data = rng.standard_normal(half.nnz)
    y = rng.poisson(np.exp(half[:, :5000] @ rng.normal(0, 0.3, 5000))).astype(np.float64)
    yield "sparse 100,000 × 20,000", half, y, 1e-4
    twin = half.copy()
    twin.data *= rng.normal(1, 1e-2, twin.nnz)
    yield "the same, twice, 0.01 apart", sparse.hstack([half, twin], format="csc"), y, 1e-4


def skglm_ratio(X: Matrix, y: Floats, lam: float, ours: float) -> str:
    skglm_same_problem(X[:, :20], y, lam)  # compiles, before the fork
    run = once_within(_PATIENCE * ours, partial(skglm_same_problem, X, y, lam))
    if run is None:
        return f"over {_PATIENCE}×"
    return f"{figure(run[0] / ours)}×, KKT {relative_kkt(X, y, lam, run[1]):.0e}"


def rows() -> Iterator[list[str]]:
    for name, X, y, lam in problems():
        fit = lpws.solve(X, y, lam)
        ours = seconds(partial(lpws.solve, X, y, lam))
        kkt = relative_kkt(X, y, lam, fit.coef)
        active = np.count_nonzero(fit.coef)
        yield [name, f"{active:,}", figure(ours), f"{kkt:.0e}", skglm_ratio(X, y, lam, ours)]


if __name__ == "__main__":
    print_table(["problem", "active columns", "seconds", "relative KKT", "skglm"], rows())
