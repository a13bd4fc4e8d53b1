"""Just enough of LLVM's vectors to write arithmetic on several numbers at once.

LLVM fits the vectors to the processor, from SSE2 to AVX-512. Every operator is rounded
by itself, with none fused or reordered, so all processors give the same bits.
"""

from dataclasses import dataclass

from llvmlite import ir

_INT32 = ir.IntType(32)


@dataclass(frozen=True)
class Vector:
    """A vector in the code being generated, with Python's operators."""

    builder: ir.IRBuilder
    value: ir.Value

    @classmethod
    def spread(cls, builder: ir.IRBuilder, scalar: ir.Value, lanes: int) -> "Vector":
        empty = ir.Constant(ir.VectorType(scalar.type, lanes), ir.Undefined)
        first = builder.insert_element(empty, scalar, _INT32(0))
        return cls(builder, _shuffle(builder, first, empty, [0] * lanes))

    @classmethod
    def load(cls, builder: ir.IRBuilder, address: ir.Value, kind: ir.VectorType) -> "Vector":
        pointer = builder.bitcast(address, kind.as_pointer())
        return cls(builder, builder.load(pointer, align=1))

    def store(self, address: ir.Value) -> None:
        pointer = self.builder.bitcast(address, self.value.type.as_pointer())
        self.builder.store(self.value, pointer, align=1)

    def __add__(self, other: "Vector") -> "Vector":
        return Vector(self.builder, self.builder.fadd(self.value, other.value))

    def __sub__(self, other: "Vector") -> "Vector":
        return Vector(self.builder, self.builder.fsub(self.value, other.value))

    def __mul__(self, other: "Vector") -> "Vector":
        return Vector(self.builder, self.builder.fmul(self.value, other.value))

    def times_plus(self, factor: "Vector", term: "Vector") -> "Vector":
        """Fused where the processor can, so its last bit may differ: not for stored tables."""
        flags = ("contract",)
        product = self.builder.fmul(self.value, factor.value, flags=flags)
        return Vector(self.builder, self.builder.fadd(product, term.value, flags=flags))

    def __neg__(self) -> "Vector":
        return Vector(self.builder, self.builder.fneg(self.value))

    def __gt__(self, other: "Vector") -> "Vector":
        return Vector(self.builder, self.builder.fcmp_ordered(">", self.value, other.value))

    def __ge__(self, other: "Vector") -> "Vector":
        return Vector(self.builder, self.builder.fcmp_ordered(">=", self.value, other.value))

    def choose(self, if_true: "Vector", if_false: "Vector") -> "Vector":
        return Vector(self.builder, self.builder.select(self.value, if_true.value, if_false.value))


def store_bit_pairs(low: Vector, high: Vector, width: int, address: ir.Value) -> None:
    """Store two comparisons of floats of `width` bits, as two bits a lane.

    Blending the masks' halves and taking sign bits, a register at a time, is what x86 does best.
    """
    builder, lanes = low.builder, low.value.type.count
    wide = ir.VectorType(ir.IntType(width), lanes)
    halves = ir.VectorType(ir.IntType(width // 2), 2 * lanes)
    lows, highs = (builder.bitcast(builder.sext(mask.value, wide), halves) for mask in (low, high))
    bits = ir.IntType(8 if width == 64 else 2 * lanes)
    pieces = builder.bitcast(address, bits.as_pointer())
    for piece in range(2 * lanes // bits.width):
        places = range(piece * bits.width, (piece + 1) * bits.width)
        blend = _shuffle(builder, lows, highs, [at + at % 2 * 2 * lanes for at in places])
        signs = builder.icmp_signed("<", blend, ir.Constant(blend.type, None))
        builder.store(builder.bitcast(signs, bits), builder.gep(pieces, [_INT32(piece)]))


def _shuffle(
    builder: ir.IRBuilder, first: ir.Value, second: ir.Value, lanes: list[int]
) -> ir.Value:
    order = ir.Constant(ir.VectorType(_INT32, len(lanes)), lanes)
    return builder.shuffle_vector(first, second, order)
