import contextlib
import dataclasses
import functools
import io
import threading
import warnings

from . import config
from .config import RATES


class Base:
    density = 1.0


class Tank(Base):
    volume = 2.0

    def __init__(self):
        self.lock, self.depth = threading.Lock(), 1

    def mass(self):
        with self.lock:
            return self.density * self.volume * self.depth


@dataclasses.dataclass(frozen=True, slots=True)
class Mode:
    speed: int


def scaler(factor):
    def scale(x):
        return factor * x

    def set_factor(value):
        nonlocal factor
        factor = value

    return scale, set_factor


tank = Tank()
mode = SLOW = Mode(1)
FAST = Mode(2)
scale, set_factor = scaler(1)
source = None


def loss(x, power=1):
    return x**power


def other_loss(x):
    return -x


@functools.cache
def cached_level():
    return config.level


def state(x):
    from .late import offset

    return [
        *(config.level, [*RATES.items()], [*config.RATES.items()], config.TABLE.tolist()),
        *(sum(config.LARGE), sorted(config.TAGS), config.PAIR, config.OPTIONS.gain, config.unit),
        *(config.TARGET.tolist(), tank.mass(), mode.speed, mode is FAST, SLOW.speed, scale(x)),
        *(loss(x), offset, cached_level()),
    ]


def cost(x):
    return float((x[0] - config.level) ** 2)


def limit(x):
    return x[0] - config.OPTIONS.gain


def velocity(key, swarm, neighbours):
    return config.RATES["a"] * 0.01 * (swarm.best.position - swarm.position)


def read(x):
    return source is None


def is_refused(x):
    try:
        with contextlib.redirect_stderr(io.StringIO()):
            warnings.warn("the mesh is coarse", RuntimeWarning, stacklevel=1)
    except RuntimeWarning:
        return True
    return False
