"""Run ``lpws fit`` on a table that the config lists."""

import subprocess
import sys
from collections.abc import Mapping
from typing import Any


def fit_dataset(entry: Mapping[str, Any], folder: str) -> None:
    """No shell reads the arguments, and none of the user's names can pass for a flag."""
    columns = [f"--{key}={entry[key]}" for key in ("response", "exposure") if key in entry]
    path = f"./{entry['path']}" if entry["path"].startswith("-") else entry["path"]
    arguments = [path, *columns, *map(str, entry.get("flags", [])), f"--out={folder}"]
    command = [sys.executable, "-m", "lpws", "fit", *arguments]
    done = subprocess.run(command, stderr=subprocess.PIPE, text=True)
    sys.stderr.write(done.stderr)
    if done.returncode:
        raise RuntimeError(f"lpws fit ended with status {done.returncode}:\n{done.stderr.strip()}")
