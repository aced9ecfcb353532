"""Streams of standard normals, by the transform of Box and Muller (1958), which vectorises where a ziggurat cannot."""

import functools
import math
from collections.abc import Callable

import numpy as np

from ergodica.base.arrays import Array
from ergodica.model.calibrated import CalibratedModel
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


def truncated(model: CalibratedModel, normals: Array) -> Array:
    """Draws (periods, sources, paths) of unit variance, cut off where the model says so.

    How far a normal lies beyond the cut is itself uniform, and so picks its place inside without another draw.
    """
    cuts = [model.cuts[j] for j in np.flatnonzero(model.shock_root.any(axis=0))]
    if not any(math.isfinite(limit) for limit, _ in cuts):
        return normals
    from scipy.special import ndtr, ndtri

    draws = normals.copy()
    for row, (limit, deviation) in zip(draws.transpose(1, 0, 2), cuts):
        beyond, tail = np.abs(row) > limit, ndtr(-limit)
        row[beyond] = np.sign(row[beyond]) * ndtri(0.5 + (0.5 - tail) * ndtr(-np.abs(row[beyond])) / tail)
        row /= deviation
    return draws
