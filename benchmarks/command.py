"""Time the `lpws` command beside pandas' reading of the same CSV.

Run as ``python -m benchmarks.command``. Every figure is for a whole process, imports included,
except the row that times `read_csv` alone.
"""

import argparse
import multiprocessing
import os
import subprocess
import sys
import tempfile
import time
from dataclasses import dataclass
from pathlib import Path

NUMERIC_STACK = {"numba", "numpy", "pandas", "pyarrow", "scipy", "sklearn"}
COLUMNS = 50
_PANDAS = "pandas, the whole process"

_READ_CSV = """
import sys, time, pandas
start = time.perf_counter()
pandas.read_csv(sys.argv[1])
print(time.perf_counter() - start)
"""


@dataclass(frozen=True)
class Run:
    seconds: float
    peak_bytes: int
    output: str


def write_table(path: Path, rows: int, mixed: bool) -> None:
    """Write a count and 49 predictors, 5 of which matter.

    The predictors are numbers with six decimals, or else a mix of 24 such, 20 small integers and
    5 text columns of 4 to 100 levels.
    """
    import numpy as np
    import pyarrow as pa
    import pyarrow.csv

    rng = np.random.default_rng(0)
    columns: dict[str, np.ndarray] = {
        f"x{j}": rng.normal(size=rows).round(6) for j in range(24 if mixed else COLUMNS - 1)
    }
    if mixed:
        columns |= {f"n{j}": rng.integers(100, size=rows) for j in range(20)}
        for levels in (4, 8, 12, 50, 100):
            labels = np.array([f"group {k}" for k in range(levels)])
            columns[f"g{levels}"] = rng.choice(labels, rows)
    counts = rng.poisson(np.exp(0.5 + 0.3 * sum(columns[f"x{j}"] for j in range(5))))
    options = pyarrow.csv.WriteOptions(quoting_style="none")
    pyarrow.csv.write_csv(pa.table({"count": counts, **columns}), path, options)


def prepare(path: Path, rows: int, mixed: bool) -> None:
    """Write the table in another process, since children inherit this one's peak memory."""
    process = multiprocessing.Process(target=write_table, args=(path, rows, mixed))
    process.start()
    process.join()
    if process.exitcode:
        raise RuntimeError(f"could not write {path}")


def run(*arguments: str | Path) -> Run:
    """Run Python to the end, and give its wall time, peak resident memory and output."""
    with tempfile.TemporaryFile("w+") as output:
        start = time.perf_counter()
        process = subprocess.Popen([sys.executable, *arguments], stdout=output, stderr=output)
        _, status, usage = os.wait4(process.pid, 0)
        seconds = time.perf_counter() - start
        process.returncode = os.waitstatus_to_exitcode(status)
        output.seek(0)
        text = output.read()
    if process.returncode:
        raise RuntimeError(f"{arguments} failed:\n{text}")
    return Run(seconds, usage.ru_maxrss * (1 if sys.platform == "darwin" else 1024), text)


def help_summary() -> str:
    imports = run("-X", "importtime", "-m", "lpws", "--help").output.splitlines()
    loaded = NUMERIC_STACK.intersection(line.rpartition("|")[2].strip() for line in imports)
    seconds = min(run("-m", "lpws", "--help").seconds for _ in range(5))
    return (
        f"`lpws --help` takes {seconds:.2f} s. "
        f"Numeric libraries loaded: {', '.join(sorted(loaded)) or 'none'}."
    )


def table_rows(folder: Path, rows: int, mixed: bool, repeats: int) -> list[str]:
    data, out = folder / "table.csv", folder / "fit"
    commands: dict[str, tuple[str | Path, ...]] = {
        _PANDAS: ("-c", _READ_CSV, data),
        "`lpws fit`": ("-m", "lpws", "fit", data, "--response", "count", "--out", out),
        "`lpws predict`": ("-m", "lpws", "predict", out, data, "--out", folder / "predicted.csv"),
    }
    # A small fit fills the cache of compiled kernels, which users pay for once.
    prepare(data, 5000, mixed)
    run(*commands["`lpws fit`"])

    prepare(data, rows, mixed)
    rounds = [{name: run(*each) for name, each in commands.items()} for _ in range(repeats)]
    reading = min(float(each[_PANDAS].output.splitlines()[-1]) for each in rounds)
    table = f"{'mixed' if mixed else 'numbers'}, {data.stat().st_size / 1e6:,.0f} MB"
    lines = [f"| {table} | `pandas.read_csv`, the call alone | {reading:.1f} | 1.00 | |"]
    for name in commands:
        seconds = min(each[name].seconds for each in rounds)
        peak = max(each[name].peak_bytes for each in rounds) / 1e9
        lines.append(f"| | {name} | {seconds:.1f} | {seconds / reading:.2f} | {peak:.2f} |")
    return lines


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rows", type=int, default=1_000_000)
    parser.add_argument("--repeats", type=int, default=2, help="the fastest run is reported")
    args = parser.parse_args()

    print(help_summary(), end="\n\n")
    print(f"| CSV, {args.rows:,} × {COLUMNS} | process | seconds | ratio | peak memory, GB |")
    print("| --- | --- | ---: | ---: | ---: |")
    for mixed in (False, True):
        with tempfile.TemporaryDirectory() as folder:
            print(*table_rows(Path(folder), args.rows, mixed, args.repeats), sep="\n", flush=True)


if __name__ == "__main__":
    main()
