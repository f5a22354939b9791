"""Run each benchmark in a process of its own, on one thread, and print Markdown."""

import os
import platform
import subprocess
import sys
from importlib.metadata import version

PARTS = ("speed", "hard_problems", "scaling", "first_call", "command")
_THREADS = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "NUMBA_NUM_THREADS")


def main() -> None:
    parts = sys.argv[1:] or PARTS
    if unknown := set(parts) - set(PARTS):
        sys.exit(f"no benchmark is called {unknown.pop()!r}: choose from {', '.join(PARTS)}")
    packages = ("numpy", "numba", "skglm", "glum", "glmnet-rs", "pandas")
    print(f"{platform.machine()}, {os.cpu_count()} cores, Python {platform.python_version()},")
    print(", ".join(f"{name} {version(name)}" for name in packages))
    for part in parts:
        print(f"\n## {part}\n", flush=True)
        # The command runs as its users run it: reading a file may use every core.
        threads = {} if part == "command" else dict.fromkeys(_THREADS, "1")
        subprocess.run(
            [sys.executable, "-m", f"benchmarks.{part}"], env=os.environ | threads, check=True
        )


if __name__ == "__main__":
    main()
