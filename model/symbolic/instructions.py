"""Spell operations as LLVM instructions, on single numbers or on vectors of them.

Vectors get ``exp`` and ``log`` routines of their own, because calls to the C library would run one lane at a time.
Both are within 2 units in the last place. Only fixed words, counters and hexadecimal constants are ever written.
"""

import math
import struct

from numpy.polynomial import Chebyshev, Polynomial


def _economised(series: list[float], interval: tuple[float, float], terms: int) -> list[float]:
    """A polynomial with fewer terms that is nearly the best on the interval, by dropping Chebyshev terms."""
    full = Polynomial(series)
    dropped = full.convert(interval, Chebyshev)
    dropped.coef[:terms] = 0.0
    return (full - dropped.convert(kind=Polynomial)).coef[:terms].tolist()


_ARITHMETIC = {"add": "fadd", "sub": "fsub", "mul": "fmul", "div": "fdiv"}
_COMPARISONS = {"lt": "olt", "le": "ole", "eq": "oeq", "ne": "une"}
_INTRINSICS = {"abs": "fabs", "sqrt": "sqrt", "floor": "floor", "max": "maximum", "min": "minimum"}
_LN2_HIGH = math.floor(math.log(2) * 2**32) / 2**32  # few enough bits that multiples of it are exact
_LN2_LOW = 1.9082149292705877e-10
_ROUNDER = 1.5 * 2.0**52  # adding it leaves the nearest integer in the low bits
# Economised series of (exp(r) - 1 - r)/r^2, and of (2 atanh(s)/s - 2)/s^2 in s^2.
_EXP = _economised([1 / math.factorial(n) for n in range(2, 20)], (-0.3466, 0.3466), 10)
_ATANH = _economised([2 / n for n in range(3, 41, 2)], (0.0, 0.02944), 7)


def _bits(value: float) -> int:
    return struct.unpack("<q", struct.pack("<d", value))[0]


class Writer:
    """Collects the instructions of one function whose values are ``lanes`` wide."""

    def __init__(self, lanes: int, declarations: set[str]) -> None:
        self.lanes, self.declarations = lanes, declarations
        self.real, self.integer, self.flag = (f"<{lanes} x {t}>" if lanes > 1 else t for t in ("double", "i64", "i1"))
        self.narrow = self.integer.replace("i64", "i32")
        self.lines: list[str] = []
        self._count = 0
        self._polar: dict[str, tuple[str, str]] = {}  # the logarithm of the size of a value, and its sign

    def emit(self, instruction: str) -> str:
        self._count += 1
        self.lines.append(f"%v{self._count} = {instruction}")
        return f"%v{self._count}"

    def number(self, value: float | str) -> str:
        if isinstance(value, str):
            return value
        literal = f"0x{_bits(value) % 2**64:016X}"
        return f"splat (double {literal})" if self.lanes > 1 else literal

    def broadcast(self, scalar: str) -> str:
        if self.lanes == 1:
            return scalar
        first = self.emit(f"insertelement {self.real} poison, double {scalar}, i32 0")
        return self.emit(f"shufflevector {self.real} {first}, {self.real} poison, <{self.lanes} x i32> zeroinitializer")

    def op(self, name: str, *operands: float | str) -> str:
        """Write the operation ``name`` of :data:`expression.OPERATIONS`, and return its result."""
        args = [self.number(x) for x in operands]
        if name in _ARITHMETIC:
            result = self.emit(f"{_ARITHMETIC[name]} contract {self.real} {args[0]}, {args[1]}")
            if name in ("mul", "div") and all(arg in self._polar for arg in args):
                sizes, signs = zip(*(self._polar[arg] for arg in args))
                self._polar[result] = self.op("add" if name == "mul" else "sub", *sizes), self.op("mul", *signs)
            return result
        if name in _COMPARISONS:
            return self.choose(_COMPARISONS[name], args[0], args[1], 1.0, 0.0)
        if name in _INTRINSICS:
            suffix = f"v{self.lanes}f64" if self.lanes > 1 else "f64"
            return self._call(f"llvm.{_INTRINSICS[name]}.{suffix}", self.real, args)
        match name:
            case "neg":
                return self.emit(f"fneg {self.real} {args[0]}")
            case "sign":
                return self.choose("ogt", args[0], 0.0, 1.0, self.choose("olt", args[0], 0.0, -1.0, args[0]))
            case "where":
                return self.choose("une", args[0], 0.0, args[1], args[2])
            case "chain":
                return self.choose("oeq", args[1], 0.0, 0.0, self.op("mul", *args))
            case "entry":
                start = self.op("add", args[0], 1.0)
                index = self.choose("ogt", args[1], 0.0, args[1], 0.0)
                return self._load(self.op("add", start, self.op("min", index, self._load(args[0]))))
            case "pow" if self.lanes > 1:
                return self._power(*args)
            case "exp" | "log" if self.lanes > 1:
                result = self.emit(f"call fastcc {self.real} @vector_{name}({self.real} {args[0]})")
                if name == "exp":
                    self._polar[result] = args[0], self.number(1.0)
                return result
        return self._library(name, args)

    def choose(self, test: str, *operands: float | str) -> str:
        """``c if a <test> b else d`` for the operands a, b, c, d."""
        a, b, c, d = map(self.number, operands)
        flag = self.emit(f"fcmp {test} {self.real} {a}, {b}")
        return self.emit(f"select {self.flag} {flag}, {self.real} {c}, {self.real} {d}")

    def _call(self, function: str, kind: str, args: list[str]) -> str:
        self.declarations.add(f"declare {kind} @{function}({', '.join([kind] * len(args))}) nounwind readnone")
        return self.emit(f"call {kind} @{function}({', '.join(f'{kind} {a}' for a in args)})")

    def _load(self, position: str) -> str:
        """The constant at each position."""
        index, result = self.emit(f"fptosi {self.real} {position} to {self.narrow}"), "poison"
        for lane in range(self.lanes):
            at = self.emit(f"extractelement {self.narrow} {index}, i32 {lane}") if self.lanes > 1 else index
            value = self.emit(f"load double, ptr {self.emit(f'getelementptr double, ptr %constants, i32 {at}')}")
            result = (
                self.emit(f"insertelement {self.real} {result}, double {value}, i32 {lane}")
                if self.lanes > 1
                else value
            )
        return result

    def _library(self, name: str, args: list[str]) -> str:
        if self.lanes == 1:
            return self._call(name, "double", args)
        result = "poison"
        for lane in range(self.lanes):
            value = self._call(name, "double", [self.emit(f"extractelement {self.real} {args[0]}, i32 {lane}")])
            result = self.emit(f"insertelement {self.real} {result}, double {value}, i32 {lane}")
        return result

    def _power(self, base: str, exponent: str) -> str:
        """exp(exponent * log|base|), with C's rules for the sign.

        A base that is a product of powers has its logarithm already, and is itself computed only if it is used.
        """
        if base not in self._polar:
            self._polar[base] = self.op("log", self.op("abs", base)), self.choose("olt", base, 0.0, -1.0, 1.0)
        size, sign = self._polar[base]
        parity = self.op("sub", exponent, self.op("mul", 2.0, self.op("floor", self.op("mul", 0.5, exponent))))
        negative = self.choose("oeq", parity, 0.0, 1.0, self.choose("oeq", parity, 1.0, -1.0, math.nan))
        negative = self.choose("oeq", size, -math.inf, 1.0, negative)  # a zero factor leaves no sign
        size, sign = self.op("chain", size, exponent), self.choose("olt", sign, 0.0, negative, sign)
        self._polar[result := self.op("mul", self.op("exp", size), sign)] = size, sign
        return result

    def polynomial(self, x: str, coefficients: list[float]) -> str:
        """Estrin's scheme, whose short chains of dependent steps suit a pipeline better than Horner's."""
        terms = [self.number(c) for c in coefficients]
        while len(terms) > 1:
            pairs = [self.op("add", a, self.op("mul", b, x)) for a, b in zip(terms[::2], terms[1::2])]
            terms, x = pairs + terms[2 * len(pairs) :], self.op("mul", x, x)
        return terms[0]

    def on_bits(self, x: str, *steps: tuple[str, int]) -> str:
        """Apply integer instructions to the bit pattern of ``x``."""
        x = self.emit(f"bitcast {self.real} {x} to {self.integer}")
        for instruction, operand in steps:
            x = self.emit(f"{instruction} {self.integer} {x}, splat (i64 {operand})")
        return self.emit(f"bitcast {self.integer} {x} to {self.real}")


def _exp(w: Writer, x: str, ordinary: bool) -> str:
    """2^k exp(r) with |r| <= log(2)/2. At the ends of the range the power of two is applied in halves."""
    if not ordinary:
        x = w.choose("olt", x, -750.0, -750.0, w.choose("ogt", x, 710.0, 710.0, x))
    biased = w.op("add", w.op("mul", x, 1 / math.log(2)), _ROUNDER + 1023)
    k = w.op("sub", biased, _ROUNDER + 1023)
    r = w.op("sub", w.op("sub", x, w.op("mul", k, _LN2_HIGH)), w.op("mul", k, _LN2_LOW))
    result = w.op("add", 1.0, w.op("add", r, w.op("mul", w.op("mul", r, r), w.polynomial(r, _EXP))))
    half = w.op("floor", w.op("mul", k, 0.5))
    for power in (
        [biased] if ordinary else [w.op("add", part, _ROUNDER + 1023) for part in (half, w.op("sub", k, half))]
    ):
        result = w.op("mul", result, w.on_bits(power, ("shl", 52)))
    return result


def _log(w: Writer, x: str, ordinary: bool) -> str:
    """k log(2) + 2 atanh(s), where x = 2^k m with m in [sqrt(1/2), sqrt(2)), and s = (m - 1)/(m + 1)."""
    normal = x if ordinary else w.choose("olt", x, 2.0**-1022, w.op("mul", x, 2.0**54), x)
    bias = 2.0**52 + 1023 if ordinary else w.choose("olt", x, 2.0**-1022, 2.0**52 + 1023 + 54, 2.0**52 + 1023)
    carry = ("add", _bits(1.0) - _bits(math.sqrt(0.5)))
    k = w.op("sub", w.on_bits(normal, carry, ("lshr", 52), ("or", _bits(2.0**52))), bias)
    f = w.op("sub", w.on_bits(normal, carry, ("and", 2**52 - 1), ("add", _bits(math.sqrt(0.5)))), 1.0)
    s = w.op("div", f, w.op("add", f, 2.0))
    square = w.op("mul", s, s)
    series = w.op("mul", square, w.polynomial(square, _ATANH))
    small = w.op("sub", w.op("mul", k, _LN2_LOW), w.op("mul", s, w.op("sub", f, series)))  # 2s = f - s f
    result = w.op("add", w.op("mul", k, _LN2_HIGH), w.op("add", f, small))
    if ordinary:
        return result
    result = w.choose("olt", x, math.inf, result, x)
    return w.choose("ogt", x, 0.0, result, w.choose("oeq", x, 0.0, -math.inf, math.nan))


def vector_routines(lanes: int, declarations: set[str]) -> list[str]:
    """The definitions of ``vector_exp`` and ``vector_log``. A vector of ordinary numbers skips the special cases."""
    lines, test = [], f"llvm.vector.reduce.and.v{lanes}i1"
    for name, body, ends in (("exp", _exp, (-700.0, 700.0)), ("log", _log, (1e-300, 1e300))):
        w = Writer(lanes, declarations)
        declarations.add(f"declare i1 @{test}({w.flag})")
        above, below = (w.emit(f"fcmp {op} {w.real} %x, {w.number(end)}") for op, end in zip(("ogt", "olt"), ends))
        inside = w.emit(f"call i1 @{test}({w.flag} {w.emit(f'and {w.flag} {above}, {below}')})")
        w.lines.append(f"br i1 {inside}, label %ordinary, label %special")
        for label in ("ordinary", "special"):
            w.lines.append(f"{label}:")
            result = body(w, "%x", label == "ordinary")
            w.lines.append(f"ret {w.real} {result}")
        head = f"define internal fastcc {w.real} @vector_{name}({w.real} %x) nounwind readnone willreturn {{"
        lines += [head, *w.lines, "}"]
    return lines
