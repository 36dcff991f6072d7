"""Tracebacks of users' code, without the frames of fpso that lead to it."""

import os
import re
import traceback

import executors
import fpso
from executors.backend import RemoteTraceback

_OURS = "|".join(re.escape(os.path.join(package.__path__[0], "")) for package in (fpso, executors))
_FRAME = re.compile(rf'^  File "({_OURS}|<frozen |[^"]*importlib).*\n(    .*\n)*', re.MULTILINE)
_NO_FRAMES = re.compile(r"Traceback \(most recent call last\):\n(?!  )")
_NOTE = re.compile(r"^fpso: .*\n?", re.MULTILINE)


def without_our_frames(text: str) -> str:
    return _NOTE.sub("", _NO_FRAMES.sub("", _FRAME.sub("", text))).rstrip()


def own_traceback(error: BaseException) -> str:
    if isinstance(error.__cause__, RemoteTraceback):
        return without_our_frames(str(error.__cause__).partition("\n\n")[2])
    return without_our_frames("".join(traceback.format_exception(error)))
