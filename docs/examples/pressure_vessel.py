"""Design the cheapest pressure vessel: two integer variables, two real ones, three constraints.

The problem is from Sandgren, "Nonlinear Integer and Discrete Programming in Mechanical Design
Optimization". Lengths are in inches. With these bounds the lowest cost is 6059.714.
"""

from math import pi

import fpso

PLATE = 0.0625  # steel comes in multiples of this thickness
LEAST_VOLUME = 1_296_000


def design(x):
    """One calculation gives the cost and the constraints. Each holds where it is at most 0."""
    shell, head = PLATE * x["shell_plates"], PLATE * x["head_plates"]
    radius, length = x["radius"], x["length"]
    cost = (
        0.6224 * shell * radius * length
        + 1.7781 * head * radius**2
        + 3.1661 * shell**2 * length
        + 19.84 * shell**2 * radius
    )
    volume = pi * radius**2 * length + 4 / 3 * pi * radius**3
    # Violations are added up, so each is scaled to be about 1 when it is bad.
    limits = [0.0193 * radius - shell, 0.00954 * radius - head, 1 - volume / LEAST_VOLUME]
    return fpso.Outcome(cost, inequalities=limits)


result = fpso.minimize(
    design,
    {
        "shell_plates": fpso.Integer(1, 99),
        "head_plates": fpso.Integer(1, 99),
        "radius": (10, 200),
        "length": (10, 200),
    },
    evaluations=5000,
    seed=1,
)

print(result)
