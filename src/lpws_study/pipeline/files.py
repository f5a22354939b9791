"""A job's outputs and its log."""

import os
import pickle
import sys
import traceback
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any


@contextmanager
def staged(target: str | Path) -> Iterator[Path]:
    """Yield a path to write to, which takes the target's place only once it is whole."""
    target = Path(target)
    target.parent.mkdir(parents=True, exist_ok=True)
    partial = target.with_name(f".partial.{target.name}")
    try:
        yield partial
        partial.replace(target)
    finally:
        partial.unlink(missing_ok=True)


def save(value: object, target: str | Path) -> None:
    with staged(target) as path:
        path.write_bytes(pickle.dumps(value))


def load(path: str | Path) -> Any:
    return pickle.loads(Path(path).read_bytes())


@contextmanager
def logged(path: str) -> Iterator[None]:
    """Send all output, subprocesses' too, to a log. A failure's cause also reaches the terminal."""
    terminal = os.fdopen(os.dup(2), "w")
    with Path(path).open("w") as log:
        os.dup2(log.fileno(), 1)
        os.dup2(log.fileno(), 2)
    with terminal:
        try:
            yield
        except Exception as error:
            traceback.print_exc()
            terminal.writelines(traceback.format_exception_only(error))
            sys.exit(1)
