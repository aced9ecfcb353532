"""Streams of standard normals, by the transform of Box and Muller (1958), which vectorises where a ziggurat cannot."""

import functools
import math
from collections.abc import Callable

import numpy as np

from ergodica.base.arrays import Array
from ergodica.model.symbolic.expression import ZERO, apply, var
from ergodica.model.symbolic.kernel import LANES, BoundKernel, Kernel

Draw = Callable[[int], Array]  # the next so many periods of shocks, as (periods, shocks, paths)


@functools.cache
def _transform() -> BoundKernel:
    """Two normals from two uniforms. Taylor series give the sine and cosine of half the angle to full precision."""
    u, v = var("#u"), var("#v")
    radius, half = apply("sqrt", -2 * apply("log", 1 - u)), math.pi * (v - 0.5)
    sine = cosine = ZERO
    for k in range(10, -1, -1):
        sine = sine * (half * half) + (-1) ** k / math.factorial(2 * k + 1)
        cosine = cosine * (half * half) + (-1) ** k / math.factorial(2 * k)
    sine = sine * half
    return Kernel([], [radius * (cosine - sine) * (cosine + sine), 2 * radius * sine * cosine], [u, v]).bind({})


def normal_stream(seed: int, block: int, shocks: int, paths: int) -> Draw:
    """Independent of every other block's, and the same however many periods are drawn at a time."""
    generator = np.random.Generator(np.random.SFC64(np.random.SeedSequence(seed, spawn_key=(block,))))

    def draw(periods: int) -> Array:
        if paths < 2 * LANES or not shocks:
            return generator.standard_normal((periods, shocks, paths))
        uniforms = generator.random((periods * shocks, 2, paths // 2))
        return _transform().branched(np.empty((0, paths // 2)), uniforms).reshape(periods, shocks, paths)

    return draw
