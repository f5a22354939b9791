"""Time the first call in a new process, with an empty cache of compiled kernels and a full one."""

import os
import subprocess
import sys
import tempfile
from collections.abc import Iterator

from benchmarks.measure import print_table

_PROGRAM = """
import time, lpws
from benchmarks.measure import problem
start = time.perf_counter()
X, y, lam = problem(100, 1000, 0)
{call}
print(time.perf_counter() - start)
"""


def rows() -> Iterator[list[str]]:
    for call in ("lpws.solve(X, y, lam)", "lpws.LPWSRegressor().fit(X, y)"):
        command = [sys.executable, "-c", _PROGRAM.format(call=call)]
        with tempfile.TemporaryDirectory() as cache:
            environment = os.environ | {"NUMBA_CACHE_DIR": cache}
            times = [float(subprocess.check_output(command, env=environment)) for _ in range(2)]
        yield [f"`{call}`", *(f"{each:.1f}" for each in times)]


if __name__ == "__main__":
    print_table(["seconds, imports included", "first use ever", "a later process"], rows())
