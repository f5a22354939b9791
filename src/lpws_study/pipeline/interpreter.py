"""Let Snakemake start jobs with a Python whose path holds spaces or quotes."""

import os
import shlex
import sys


def make_shell_safe() -> None:
    """Snakemake gives the shell this path unquoted. If that would break it, go through PATH."""
    if shlex.quote(sys.executable) != sys.executable:
        folder, sys.executable = os.path.split(sys.executable)
        os.environ["PATH"] = folder + os.pathsep + os.environ.get("PATH", os.defpath)
