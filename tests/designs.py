"""Three engineering designs with published optima: (cost, constraints, options, optimum)."""

import math

import fpso

PLATE = 0.0625  # the vessel's thicknesses are whole sixteenths of an inch


def vessel_cost(x):
    shell, head, radius, length = x[0] * PLATE, x[1] * PLATE, x[2], x[3]
    material = 0.6224 * shell * radius * length + 1.7781 * head * radius**2
    return material + 3.1661 * shell**2 * length + 19.84 * shell**2 * radius


def vessel_limits(x):
    shell, head, radius, length = x[0] * PLATE, x[1] * PLATE, x[2], x[3]
    volume = math.pi * radius**2 * (length + 4 / 3 * radius)
    return [0.0193 * radius - shell, 0.00954 * radius - head, 1_296_000 - volume]


def beam_cost(x):
    weld, length, height, breadth = x
    return 1.10471 * weld**2 * length + 0.04811 * height * breadth * (14 + length)


def beam_limits(x):
    weld, length, height, breadth = x
    load, span, young, rigidity = 6000, 14, 30e6, 12e6
    arm = math.hypot(length, weld + height) / 2
    polar = 2 * math.sqrt(2) * weld * length * (length**2 / 12 + (weld + height) ** 2 / 4)
    direct, twist = load / (math.sqrt(2) * weld * length), load * (span + length / 2) * arm / polar
    buckling = 4.013 * young * height * breadth**3 / (6 * span**2)
    return [
        math.sqrt(direct**2 + direct * twist * length / arm + twist**2) - 13_600,
        6 * load * span / (breadth * height**2) - 30_000,
        weld - breadth,
        0.10471 * weld**2 + 0.04811 * height * breadth * (14 + length) - 5,
        0.125 - weld,
        4 * load * span**3 / (young * height**3 * breadth) - 0.25,
        load - buckling * (1 - height / (2 * span) * math.sqrt(young / (4 * rigidity))),
    ]


def spring_cost(x):
    wire, coil, turns = x
    return (turns + 2) * coil * wire**2


def spring_limits(x):
    wire, coil, turns = x
    shear = (4 * coil**2 - wire * coil) / (12_566 * wire**3 * (coil - wire))
    return [
        1 - coil**3 * turns / (71_785 * wire**4),
        shear + 1 / (5108 * wire**2) - 1,
        1 - 140.45 * wire / (coil**2 * turns),
        (wire + coil) / 1.5 - 1,
    ]


DESIGNS = {
    "pressure vessel": (
        vessel_cost,
        vessel_limits,
        {"bounds": [(1, 99)] * 2 + [(10, 200)] * 2, "integrality": [True, True, False, False]},
        6059.714,
    ),
    "welded beam": (
        beam_cost,
        beam_limits,
        {"bounds": [(0.1, 2), (0.1, 10), (0.1, 10), (0.1, 2)]},
        1.724852,
    ),
    "tension spring": (
        spring_cost,
        spring_limits,
        {"bounds": [(0.05, 2), (0.25, 1.3), (2, 15)]},
        0.012665,
    ),
}


def solve(name, seed, **more):
    """Whether 30,000 evaluations reach the optimum to 0.1%, and how many were used."""
    cost, limits, options, optimum = DESIGNS[name]
    stop = fpso.stop.target(1.001 * optimum)
    result = fpso.minimize(
        cost, constraints=limits, seed=seed, evaluations=30_000, stop=stop, **options, **more
    )
    return max(limits(result.x)) <= 0 and abs(result.fun / optimum - 1) <= 0.001, result.nfev
