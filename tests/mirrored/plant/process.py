"""State that each process must have for itself."""

import logging
import os
import pathlib
import queue
import random
import sqlite3
import tempfile
import threading
import time

import numpy as np

PID, STARTED = os.getpid(), time.time_ns()
FOLDER = tempfile.TemporaryDirectory()
SCRATCH = pathlib.Path(FOLDER.name) / "input"
INFO = {"name": f"worker-{PID}", "level": 0}
LOCK = threading.Lock()
LINES, MESH = open(__file__), queue.Queue()  # noqa: SIM115
SEEDED, FRESH = np.random.default_rng(1), random.Random()
engine, device, SLOTS = None, "cpu", {}
_connection, _is_ready, _readied = None, False, threading.local()

log = logging.getLogger("plant")
log.addHandler(logging.FileHandler("plant.log"))
log.setLevel(logging.ERROR)


def identity(x):
    global _connection, _is_ready
    if not _is_ready:
        _readied.pid, _is_ready = os.getpid(), True
    with LOCK:
        _connection = _connection or sqlite3.connect(":memory:")
    assert _readied.pid and not LINES.closed
    return PID, STARTED, SCRATCH, INFO["name"], INFO["level"]


def start(name):
    global engine, device
    engine, device, SLOTS["own"] = threading.Lock(), name, 1


def equipment(x):
    return engine is not None, device, SLOTS


def chatter(x):
    log.info("ran %d", x, extra={"lock": LOCK})
    log.debug("too fine")


def seeded(x):
    return SEEDED.normal()


def fresh(x):
    return FRESH.random()
