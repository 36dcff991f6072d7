"""Cutting a number of items into parts. Pure arithmetic."""

import math
from collections.abc import Sequence


def in_proportion(count: int, weights: Sequence[float], least: int = 0) -> list[int]:
    """Sizes that add up to `count`, by largest remainder, and are at least `least` if they can be.

    >>> in_proportion(10, [3, 1]), in_proportion(10, [100, 1], least=1)
    ([8, 2], [9, 1])
    """
    # In whole numbers, so that no rounding decides between equal remainders.
    ratios = [float(weight).as_integer_ratio() for weight in weights]
    scale = math.lcm(*[denominator for _, denominator in ratios])
    whole = [numerator * scale // denominator for numerator, denominator in ratios]
    total = sum(whole)
    sizes = [count * weight // total for weight in whole]
    for i in sorted(range(len(sizes)), key=lambda i: -(count * whole[i] % total))[
        : count - sum(sizes)
    ]:
        sizes[i] += 1
    while count >= least * len(sizes) and min(sizes) < least:
        sizes[sizes.index(max(sizes))] -= 1
        sizes[sizes.index(min(sizes))] += 1
    return sizes


def evenly(count: int, parts: int) -> list[int]:
    size, extra = divmod(count, parts)
    return [size + 1] * extra + [size] * (parts - extra)


def of_size(count: int, size: int) -> list[int]:
    whole, rest = divmod(count, size)
    return [size] * whole + [rest] * (rest > 0)


def shrinking(count: int, workers: int, least: float) -> list[int]:
    """Rounds of one part a worker, each round taking half of what is left, down to `least`.

    The small last parts even out uneven items. From Hummel, Schonberg and Flynn, "Factoring: A
    Method for Scheduling Parallel Loops".

    >>> shrinking(14, 2, least=0), shrinking(14, 2, least=5)
    ([4, 4, 2, 2, 1, 1], [7, 7])
    """
    sizes: list[int] = []
    while count > workers > 1 and count / workers > 2 * least:
        size = math.ceil(count / (2 * workers))
        sizes += [size] * workers
        count -= size * workers
    return sizes + evenly(count, workers)


def blocks(sizes: Sequence[int]) -> list[Sequence[int]]:
    """The indices of each part, when parts are consecutive."""
    parts: list[Sequence[int]] = []
    first = 0
    for size in sizes:
        parts.append(range(first, first + size))
        first += size
    return parts


def dealt(sizes: Sequence[int]) -> list[Sequence[int]]:
    """The indices of each part, when items are dealt like cards until each part is full.

    >>> dealt([3, 1])
    [[0, 2, 3], [1]]
    """
    parts: list[list[int]] = [[] for _ in sizes]
    turns = sorted((turn, part) for part, size in enumerate(sizes) for turn in range(size))
    for index, (_, part) in enumerate(turns):
        parts[part].append(index)
    return list(parts)
