"""What the doubt in finding particles could do to a measurement."""

from dataclasses import dataclass
from typing import Annotated

import numpy as np

from hudls_cli.base.stored import Key
from hudls_cli.data.particles import SURE
from hudls_cli.data.pattern import Pattern
from hudls_cli.data.pattern_stack import PatternStack
from hudls_cli.data.stack import Stack
from hudls_cli.geometry.windows import Floats


@dataclass(frozen=True)
class Doubt:
    """The same measurement on two other readings of the image: only the sure particles, and every candidate.

    Each is scaled to be compared with the prediction for the particles that were counted.

    Attributes
    ----------
    relative_variance : (2, n)
    lowest_power : (2)
    mode_power : (2, m)
    floor
        What independent errors are expected to add to R at every length.
    share
        Of the pattern's power Σw², the part that is in doubt.
    overlap
        As in `Pattern`.
    """

    relative_variance: Annotated[Floats, Key("kn", rule="finite")]
    lowest_power: Annotated[Floats, Key("k", rule="finite")]
    mode_power: Annotated[Floats, Key("km")]
    floor: Annotated[float, Key(rule="not negative")]
    share: Annotated[float, Key(rule="not negative")]
    overlap: Annotated[float, Key(rule="not negative")]


def in_doubt(particles: Pattern | None) -> bool:
    return particles is not None and bool(
        (particles.confidence < 1).any() or particles.volume_errors.any() or particles.overlap
    )


def other_readings(stack: Stack) -> list[tuple[Stack, float] | None]:
    """The stack of the sure particles and that of all candidates, or None where it is the stack itself.

    With each comes its scale: a random pattern's power is proportional to Σw².
    """
    particles = stack.particles
    assert particles is not None and isinstance(stack, PatternStack)
    inside, power = particles.inside(stack.mask), particles.weights**2
    counted = inside & particles.counted

    def reading(rows: np.ndarray) -> tuple[Stack, float] | None:
        if not rows.any() or (rows == counted).all():
            return None
        return stack.of_particles(rows), float(power[counted].sum() / power[rows].sum())

    return [reading(inside & (particles.confidence >= SURE)), reading(inside)]


def floor_and_share(stack: Stack) -> tuple[float, float]:
    """The floor is Σ (q w² + δw²) / Σ w², for weights w ± δw, each wrongly in or out with the chance q.

    So missing a fraction f of equal particles adds f to R, as vacancies do to a lattice.
    """
    particles = stack.particles
    assert particles is not None
    inside, power = particles.inside(stack.mask), particles.weights**2
    counted = inside & particles.counted
    wrong = np.minimum(particles.confidence, 1 - particles.confidence)
    errors = particles.volume_errors[counted] * (particles.weight == "volume")
    total = power[counted].sum()
    floor = (wrong[inside] @ power[inside] + errors @ errors) / total
    return float(floor), float(power[inside & (particles.confidence < SURE)].sum() / total)
