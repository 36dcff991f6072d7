"""A problem's or method's arguments as text, by which a stored study knows them again.

Study files hold these texts, so changing one needs a migration.
"""

import hashlib
import numbers
from collections.abc import Mapping
from typing import Any

import numpy as np

from executors import Schedule
from fpso import strategies
from fpso._api.options import DEFAULTS
from fpso._evaluate.native import is_problem
from fpso._search.rules import Rule
from fpso._store.fingerprint import fingerprint

_CHANGE_NO_RESULT = {"compiled", "executor", "record", "record_particles"}
_LONGEST = 600


def _text(value: Any) -> str:
    if isinstance(value, np.ndarray) and value.size > 10_000:
        return f"array#{fingerprint(value)}"
    if isinstance(value, np.ndarray | np.generic):
        return _text(value.tolist())
    if isinstance(value, float) and value.is_integer() and abs(value) < 2**53:
        return repr(int(value))
    if value is None or isinstance(value, str | numbers.Number | range | Schedule):
        return repr(value)
    if isinstance(value, list | tuple):
        return f"[{', '.join(map(_text, value))}]"
    if isinstance(value, set | frozenset):
        return f"{{{', '.join(sorted(map(_text, value)))}}}"
    if isinstance(value, Mapping):
        return f"{{{', '.join(f'{key!r}: {_text(item)}' for key, item in value.items())}}}"
    if isinstance(value, Rule):
        users = [fingerprint(leaf) for leaf in value._leaves() if leaf.kind == "when"]
        return "#".join([repr(value), *users])
    if is_problem(value) and type(value).__module__.startswith("problems._"):
        return f"{value.name} {value.dimensions}-D"
    return f"{getattr(value, '__name__', type(value).__name__)}#{fingerprint(value)}"


def _brief(text: str) -> str:
    if len(text) <= _LONGEST:
        return text
    digest = hashlib.sha256(text.encode(errors="backslashreplace")).hexdigest()[:16]
    return f"{text[:60]}...#{digest}"


def identity(arguments: Mapping[str, Any]) -> dict[str, str]:
    """The arguments that can change a result. One that is given its default is left out."""
    texts = {}
    for name, value in arguments.items():
        if name == "strategy":
            texts[name] = _brief(", ".join(strategies.get(value)._describe(fingerprint)))
        elif name not in _CHANGE_NO_RESULT and (text := _text(value)) != _text(DEFAULTS.get(name)):
            texts[name] = _brief(text)
    return texts
