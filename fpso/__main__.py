"""The `fpso` command, and `python -m fpso`."""

import os
import sys

from fpso._cli.dispatch import main

__all__ = ["main"]

if __name__ == "__main__":
    # `python -m` puts the current folder first, where a user's problems.py would hide ours.
    if not sys.flags.safe_path and sys.path[0] in ("", os.getcwd()):
        del sys.path[0]
    sys.exit(main())
