import enum
import types

import numpy as np

level = 0.0
RATES = {"a": 1.0, "b": 2.0, "nested": {"c": [1, 2]}}
TABLE = np.zeros(5)
LARGE = list(range(1000))
TAGS = {"x"}
PAIR = (1, [2])
OPTIONS = types.SimpleNamespace(gain=1)
TARGET = np.random.default_rng().normal(size=3)
unused = None


class Unit(enum.Enum):
    METRE = 1
    FOOT = 2


unit = Unit.METRE


def configure(value):
    global level
    level = value
