"""Call a generated kernel from a Numba loop."""

from __future__ import annotations

from typing import Any

from llvmlite import ir
from numba import types
from numba.extending import intrinsic


@intrinsic
def call_kernel(context: Any, address: Any, points: Any, branches: Any, out: Any, constants: Any, n: Any) -> Any:
    """On one branch. The kernel and the arrays are given by their addresses."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> None:
        word = ir.IntType(64)
        kind = ir.FunctionType(ir.VoidType(), [word] * 6)
        builder.call(builder.inttoptr(args[0], kind.as_pointer()), [*args[1:], word(1)])

    return types.void(*[types.uint64] * 6), generate
