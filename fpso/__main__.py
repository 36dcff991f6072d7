"""The `fpso` command, and `python -m fpso`."""

import importlib
import os
import sys

from fpso._cli.dispatch import main

__all__ = ["main"]

# The command puts a model's folder first on the path. A file there with one of these names would
# then hide Python's own module from the parts of fpso that are loaded on demand.
for _name in ("fractions", "mmap", "queue", "secrets", "sqlite3", "statistics", "subprocess"):
    importlib.import_module(_name)

if __name__ == "__main__":
    # `python -m` puts the current folder first, where a user's problems.py would hide ours.
    if not sys.flags.safe_path and sys.path[0] in ("", os.getcwd()):
        del sys.path[0]
    sys.exit(main())
