"""Run the command as ``python -m lpws``."""

import sys

from lpws._command import main

if __name__ == "__main__":
    sys.exit(main())
