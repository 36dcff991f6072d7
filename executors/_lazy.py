"""Public names that are imported on first use, so that a sequential run never pays for them."""

import importlib
from collections.abc import Callable
from typing import Any


def lazy_names(
    namespace: dict[str, Any], **homes: str
) -> tuple[Callable[[str], Any], Callable[[], list[str]]]:
    """The `__getattr__` and `__dir__` of a module. `homes` gives the module that has each name."""

    def load(name: str) -> Any:
        if name not in homes:
            raise AttributeError(f"module {namespace['__name__']!r} has no attribute {name!r}")
        namespace[name] = getattr(importlib.import_module(f"executors.{homes[name]}"), name)
        return namespace[name]

    return load, lambda: sorted({*namespace, *homes})
