"""The recursion's arithmetic on `LANES` neighbouring states at once, written as LLVM vectors.

LLVM splits the vectors to suit the processor, from SSE2 or NEON to AVX-512. Every operation is
rounded by itself, with none fused or reordered, so all processors give the same bits; and both
arms go through the same formula, so a state and its mirror image do too.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from llvmlite import ir
from numba import types
from numba.extending import intrinsic

from policystore.solver.plan import LANES

_INT32 = ir.IntType(32)


@dataclass(frozen=True)
class _Vector:
    """An LLVM vector with Python's operators."""

    builder: ir.IRBuilder
    value: ir.Value

    def _make(self, value: ir.Value) -> "_Vector":
        return _Vector(self.builder, value)

    def __add__(self, other: "_Vector") -> "_Vector":
        return self._make(self.builder.fadd(self.value, other.value))

    def __sub__(self, other: "_Vector") -> "_Vector":
        return self._make(self.builder.fsub(self.value, other.value))

    def __mul__(self, other: "_Vector") -> "_Vector":
        return self._make(self.builder.fmul(self.value, other.value))

    def __gt__(self, other: "_Vector") -> "_Vector":
        return self._make(self.builder.fcmp_ordered(">", self.value, other.value))

    def __ge__(self, other: "_Vector") -> "_Vector":
        return self._make(self.builder.fcmp_ordered(">=", self.value, other.value))

    def choose(self, if_true: "_Vector", if_false: "_Vector") -> "_Vector":
        return self._make(self.builder.select(self.value, if_true.value, if_false.value))

    def maximum(self, other: "_Vector") -> "_Vector":
        return (self > other).choose(self, other)

    def interleave(self, other: "_Vector") -> "_Vector":
        order = [lane + half for lane in range(LANES) for half in (0, LANES)]
        mask = ir.Constant(ir.VectorType(_INT32, 2 * LANES), order)
        return self._make(self.builder.shuffle_vector(self.value, other.value, mask))


@dataclass(frozen=True)
class _Emitter:
    """Moves data between numba's arrays and vectors."""

    context: Any
    builder: ir.IRBuilder

    def _address(self, kind: Any, array: ir.Value, index: ir.Value, of: ir.Type) -> ir.Value:
        data = self.context.make_array(kind)(self.context, self.builder, array).data
        return self.builder.bitcast(self.builder.gep(data, [index]), of.as_pointer())

    def load(self, kind: Any, array: ir.Value, index: ir.Value) -> _Vector:
        vector = ir.VectorType(self.context.get_data_type(kind.dtype), LANES)
        address = self._address(kind, array, index, vector)
        return _Vector(self.builder, self.builder.load(address, align=1))

    def store(self, kind: Any, array: ir.Value, index: ir.Value, value: ir.Value) -> None:
        self.builder.store(value, self._address(kind, array, index, value.type), align=1)

    def spread(self, scalar: ir.Value) -> _Vector:
        empty = ir.Constant(ir.VectorType(scalar.type, LANES), ir.Undefined)
        one = self.builder.insert_element(empty, scalar, _INT32(0))
        everywhere = ir.Constant(ir.VectorType(_INT32, LANES), [0] * LANES)
        return _Vector(self.builder, self.builder.shuffle_vector(one, empty, everywhere))


def _expected(chance: _Vector, success: _Vector, failure: _Vector) -> _Vector:
    return chance * (success - failure) + (failure + chance)


@intrinsic
def advance(
    typing: Any, values: Any, places: Any, chance_a: Any, chances_b: Any, column: Any,
    tolerance: Any, mix: Any, optimism: Any,
) -> tuple[Any, Callable]:  # fmt: skip
    """Take `LANES` states one step back, in place."""

    def emit(context: Any, builder: ir.IRBuilder, signature: Any, args: Any) -> ir.Value:
        emitter = _Emitter(context, builder)
        array, rows, scalar_a, table_b, start, tol, weights, hope = args
        here, failure_a, success_a = (
            builder.add(builder.extract_value(rows, index), start) for index in range(3)
        )
        q_a, q_b = emitter.spread(scalar_a), emitter.load(chances_b, table_b, start)
        if optimism is not types.none:
            hoped_a, hoped_b, exact_b, below, above = (
                builder.extract_value(hope, i) for i in range(5)
            )
            exact = emitter.load(optimism[2], exact_b, start)
            q_a = (exact > emitter.spread(above)).choose(emitter.spread(hoped_a), q_a)
            q_b = (emitter.spread(below) > exact).choose(
                emitter.load(chances_b, hoped_b, start), q_b
            )
        success_b = builder.add(here, here.type(1))
        f_a = _expected(q_a, *(emitter.load(values, array, at) for at in (success_a, failure_a)))
        f_b = _expected(q_b, *(emitter.load(values, array, at) for at in (success_b, here)))
        gap = f_a - f_b
        if mix is not types.none:
            miss_a, miss_b = (emitter.spread(builder.extract_value(weights, i)) for i in range(2))
            f_a, f_b = f_a - miss_a * gap, f_b + miss_b * gap
        emitter.store(values, array, here, f_a.maximum(f_b).value)
        bits = ir.IntType(LANES)
        a = builder.bitcast((gap > emitter.spread(tol)).value, bits)
        b = builder.bitcast((emitter.spread(builder.fneg(tol)) > gap).value, bits)
        return context.make_tuple(builder, signature.return_type, (a, b))

    optimism = optimism.type if isinstance(optimism, types.Optional) else optimism
    result = types.UniTuple(types.uint16, 2)
    return result(values, places, chance_a, chances_b, column, tolerance, mix, optimism), emit
