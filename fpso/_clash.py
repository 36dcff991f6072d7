"""A clear message when a user's own `executors.py` hides the package of that name."""

import importlib.util
import os


def _check() -> None:
    found = importlib.util.find_spec("executors")
    folders = (found.submodule_search_locations or ()) if found else ()
    if found and not any(os.path.exists(os.path.join(folder, "_session.py")) for folder in folders):
        raise ImportError(
            f"{found.origin or found.name} hides the package `executors`, which is part of fpso; "
            "rename yours, for example to my_executors",
            name="fpso",  # with this, `python -m fpso` shows the message without a traceback
        )


_check()
