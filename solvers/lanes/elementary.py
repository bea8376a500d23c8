"""Logarithms and exponentials of a whole pack at once, within two units in the last place.

The C library takes one number at a time, which on lanes costs more than all the linear algebra of a small problem.
"""

import math
import sys
from collections.abc import Sequence
from typing import Any

from llvmlite import ir

MANTISSA_BITS, EXPONENT_BIAS = 52, 1023
SQRT_HALF_BITS = 0x3FE6A09E667F3BCD
SUBNORMAL_SHIFT = 54  # this many doublings make any subnormal number a normal one
ROUNDER = 1.5 * 2.0**MANTISSA_BITS  # adding it rounds to a whole number
# log 2 in two parts. The first ends in zero bits, so that its multiples are exact.
LOG_2_HIGH, LOG_2_LOW = float.fromhex("0x1.62e42feep-1"), float.fromhex("0x1.a39ef35793c76p-33")
EXP_RANGE = (-746.0, 710.0)  # outside it the result is 0 or infinite
ATANH_SERIES = [2 / (2 * n + 3) for n in range(10)]
EXPM1_SERIES = [1 / math.factorial(n + 2) for n in range(12)]


class Elementary:
    """Writes the instructions for vectors of `width` doubles."""

    def __init__(self, builder: Any, width: int) -> None:
        self._builder = builder
        self._reals, self._bits, self._whole = (
            ir.VectorType(element, width) for element in (ir.DoubleType(), ir.IntType(64), ir.IntType(32))
        )

    def log(self, x: Any) -> Any:
        return self._with_special_cases(x, self._log(x, self._reals(0.0)))

    def log1p(self, x: Any) -> Any:
        b, one = self._builder, self._reals(1.0)
        rounded = b.fadd(one, x)
        lost = b.fsub(x, b.fsub(rounded, one))
        return self._with_special_cases(rounded, self._log(rounded, b.fdiv(lost, rounded)))

    def exp(self, x: Any) -> Any:
        b, (excess, first, second) = self._builder, self._exponential(x)
        mantissa = b.fadd(excess, self._reals(1.0))
        return self._keeping_nan(x, b.fmul(b.fmul(mantissa, self._two_to(first)), self._two_to(second)))

    def expm1(self, x: Any) -> Any:
        b, (excess, first, second) = self._builder, self._exponential(x)
        offset = b.fsub(self._two_to(first), self._two_to(b.neg(second)))
        return self._keeping_nan(x, b.fmul(self._fused(offset, excess, self._two_to(first)), self._two_to(second)))

    def _log(self, x: Any, correction: Any) -> Any:
        """With x = 2ᵏ(1 + f) and 1 + f between √½ and √2, log(1 + f) = 2 atanh s for s = f / (2 + f)."""
        b, reals, shift = self._builder, self._reals, self._bits(MANTISSA_BITS)
        is_subnormal = b.fcmp_ordered("<", x, reals(sys.float_info.min))
        bits = b.bitcast(b.select(is_subnormal, b.fmul(x, reals(2.0**SUBNORMAL_SHIFT)), x), self._bits)
        exponent = b.ashr(b.sub(bits, self._bits(SQRT_HALF_BITS)), shift)
        f = b.fsub(b.bitcast(b.sub(bits, b.shl(exponent, shift)), reals), reals(1.0))
        k = b.sitofp(b.trunc(exponent, self._whole), reals)
        k = b.select(is_subnormal, b.fsub(k, reals(float(SUBNORMAL_SHIFT))), k)
        s = b.fdiv(f, b.fadd(f, reals(2.0)))
        square = b.fmul(s, s)
        tail = self._fused(b.fneg(f), square, self._series(ATANH_SERIES, square))
        small = self._fused(self._fused(correction, k, reals(LOG_2_LOW)), s, tail)
        return self._fused(b.fadd(f, small), k, reals(LOG_2_HIGH))

    def _with_special_cases(self, x: Any, logarithm: Any) -> Any:
        b, reals = self._builder, self._reals
        at_most_zero = b.select(b.fcmp_ordered("==", x, reals(0.0)), reals(-math.inf), reals(math.nan))
        positive = b.select(b.fcmp_ordered("<", x, reals(math.inf)), logarithm, x)
        return b.select(b.fcmp_ordered(">", x, reals(0.0)), positive, at_most_zero)

    def _exponential(self, x: Any) -> tuple[Any, Any, Any]:
        """p, i and j with exp x = (1 + p)·2ⁱ·2ʲ. One power of two alone could overflow where the result does not."""
        b, reals = self._builder, self._reals
        for comparison, limit in zip("><", EXP_RANGE, strict=True):
            x = b.select(b.fcmp_ordered(comparison, x, reals(limit)), x, reals(limit))
        k = b.fsub(self._fused(reals(ROUNDER), x, reals(1 / math.log(2))), reals(ROUNDER))
        rest = self._fused(self._fused(x, k, reals(-LOG_2_HIGH)), k, reals(-LOG_2_LOW))
        exponent = b.fptosi(k, self._whole)
        half = b.ashr(exponent, self._whole(1))
        return self._fused(rest, b.fmul(rest, rest), self._series(EXPM1_SERIES, rest)), half, b.sub(exponent, half)

    def _two_to(self, exponent: Any) -> Any:
        b = self._builder
        biased = b.add(b.sext(exponent, self._bits), self._bits(EXPONENT_BIAS))
        return b.bitcast(b.shl(biased, self._bits(MANTISSA_BITS)), self._reals)

    def _keeping_nan(self, x: Any, result: Any) -> Any:
        return self._builder.select(self._builder.fcmp_ordered("==", x, x), result, x)

    def _series(self, coefficients: Sequence[float], x: Any) -> Any:
        """Estrin's scheme, whose products do not wait for one another as Horner's do."""
        terms = [self._reals(coefficient) for coefficient in coefficients]
        while len(terms) > 1:
            pairs = [terms[i : i + 2] for i in range(0, len(terms), 2)]
            terms = [self._fused(pair[0], pair[1], x) if len(pair) == 2 else pair[0] for pair in pairs]
            x = self._builder.fmul(x, x)
        return terms[0]

    def _fused(self, total: Any, x: Any, y: Any) -> Any:
        return self._builder.fadd(total, self._builder.fmul(x, y, flags=["contract"]), flags=["contract"])
