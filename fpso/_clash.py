"""A clear message when a user's own `executors.py` hides the package of that name."""

import importlib.util
import sys


def _check() -> None:
    found = importlib.util.find_spec("executors")
    folders = (found.submodule_search_locations or []) if found else []
    # Finders, unlike a look at the files, also see into a zip file or a frozen application.
    finders = (finder for finder in sys.meta_path if folders and hasattr(finder, "find_spec"))
    if found and not any(finder.find_spec("executors._session", folders) for finder in finders):
        raise ImportError(
            f"{found.origin or found.name} hides the package `executors`, which is part of fpso; "
            "rename yours, for example to my_executors",
            name="fpso",  # with this, `python -m fpso` shows the message without a traceback
        )


_check()
