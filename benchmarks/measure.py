"""Problems, timing and tables that the benchmarks share."""

import multiprocessing
import time
import tracemalloc
from collections.abc import Callable, Iterable
from typing import Any

import numpy as np

import lpws
from lpws._core.arrays import Floats, Matrix

TOL = 1e-6


def problem(n: int, p: int, seed: int) -> tuple[Floats, Floats, float]:
    """Return the paper's X and y with 10 effects of scale 0.5, and the asymptotic λ."""
    rng = np.random.default_rng(seed)
    X = rng.standard_normal((n, p))
    X -= X.mean(axis=0)
    X /= np.sqrt(np.einsum("ij,ij->j", X, X) / n)
    y = rng.poisson(np.exp(X[:, :10] @ rng.normal(0, 0.5, 10))).astype(np.float64)
    return X, y, lpws.penalty_level(X)


def seconds(run: Callable[[], object], budget: float = 0.7) -> float:
    """Return the best time of as many runs as fit in the budget, and of one at least."""
    times: list[float] = []
    while sum(times) < budget:
        start = time.perf_counter()
        run()
        times.append(time.perf_counter() - start)
    return min(times)


def once_within(limit: float, run: Callable[[], Any]) -> tuple[float, Any] | None:
    """Return one run's seconds and answer, or None if it had to be stopped at the limit."""
    context = multiprocessing.get_context("fork")
    receiver, sender = context.Pipe(duplex=False)

    def timed() -> None:
        start = time.perf_counter()
        answer = run()
        sender.send((time.perf_counter() - start, answer))

    process = context.Process(target=timed)
    process.start()
    sender.close()  # so that a crash ends the wait with an error
    try:
        return receiver.recv() if receiver.poll(limit) else None
    finally:
        process.kill()
        process.join()


def extra_bytes(run: Callable[[], object]) -> int:
    """Return the peak of what a call allocates, in NumPy and in the compiled kernels."""
    tracemalloc.start()
    run()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak


def relative_kkt(X: Matrix, y: Floats, lam: float, coef: Floats) -> float:
    """Judge any solver's answer to the problem without an intercept."""
    t = np.exp(X @ coef / 2)
    g = X.T @ (t - y / t) / (2 * len(y))
    return float(np.where(coef == 0, np.abs(g) - lam, np.abs(g + lam * np.sign(coef))).max() / lam)


def figure(value: float) -> str:
    """Write three significant digits, without an exponent."""
    return f"{float(f'{value:.3g}'):,.10g}"


def print_table(header: list[str], rows: Iterable[list[str]]) -> None:
    """Print each row as soon as it is measured."""
    print("|", " | ".join(header), "|\n| --- |" + " ---: |" * (len(header) - 1))
    for row in rows:
        print("|", " | ".join(row), "|", flush=True)
    print()
