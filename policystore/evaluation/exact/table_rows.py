"""The forward pass's arithmetic on one row of a block, a cache line of states at a time.

Of the ways to reach s successes in n patients, a share s / n ends with a success. So with w for a
weight, and a and b for a state's chances of the two arms,

    w(sA, fA, sB, fB) = sA/nA (w a)(sA - 1, fA, sB, fB) + fA/nA (w a)(sA, fA - 1, sB, fB)
                      + sB/nB (w b)(sA, fA, sB - 1, fB) + fB/nB (w b)(sA, fA, sB, fB - 1)

The first two come from rows of the block with one patient fewer on A. The others come from the
row's own earlier weights, which are overwritten from right to left.
"""

from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from policystore.evaluation.exact.weight_layer import NEGLIGIBLE
from policystore.shards.packed import A, B
from policystore.solver.vectors import Vector

LANES = 8

_INT, _REAL = ir.IntType(64), ir.DoubleType()
_VECTOR = ir.VectorType(_REAL, LANES)


@intrinsic
def advance_row(
    typing: Any,
    weights: Any,
    rows: Any,
    shares: Any,
    zones: Any,
    runs: Any,
    spans: Any,
    chances: Any,
) -> tuple[Any, Callable]:
    """Give a row its next weights.

    `rows` are where the three rows start: those before a success and a failure on A, and its own.
    `shares` are sA/nA, fA/nA, 1/nB and nB. `spans` are the first and the stop of each row's `runs`.
    `zones` count groups of lanes: all three rows favour A below the first, and B from the second up
    to the third. `chances[2 * action + arm]` is that arm's.
    """

    def emit(context: Any, builder: ir.IRBuilder, signature: Any, args: Any) -> None:
        weights, runs, chances = (
            context.make_array(signature.args[at])(context, builder, args[at]).data
            for at in (0, 4, 6)
        )
        starts, shares, zones, spans = (
            cgutils.unpack_tuple(builder, args[at]) for at in (1, 2, 3, 5)
        )
        row = _BlockRow(builder, weights, starts, shares, runs, spans, chances)
        row.advance(zones[1], zones[2], B)
        row.advance(zones[0], zones[1], None)
        row.advance(_INT(0), zones[0], A)

    return types.none(weights, rows, shares, zones, runs, spans, chances), emit


class _BlockRow:
    def __init__(
        self,
        builder: ir.IRBuilder,
        weights: ir.Value,
        starts: list[ir.Value],
        shares: list[ir.Value],
        runs: ir.Value,
        spans: list[ir.Value],
        chances: ir.Value,
    ) -> None:
        self._builder, self._runs, self._spans, self._chances = builder, runs, spans, chances
        self._rows = [builder.gep(weights, [start]) for start in starts]
        self._won_a, self._lost_a, self._per_b, self._n_b = map(self._spread, shares)

    def advance(self, first: ir.Value, stop: ir.Value, action: int | None) -> None:
        """These groups, whose states all have this action, or else those that the runs give."""
        builder, one = self._builder, self._constant(1)
        top = builder.mul(builder.sub(stop, _INT(1)), _INT(LANES))
        lanes = Vector(builder, ir.Constant(_VECTOR, list(map(float, range(LANES)))))
        columns = cgutils.alloca_once_value(
            builder, (self._spread(builder.sitofp(top, _REAL)) + lanes).value
        )
        if action is not None:  # the chances are read once, as the loop's stores might alias them
            a, b = self._chance(_INT(action), 0), self._chance(_INT(action), 1)
            factors = self._won_a * a, self._lost_a * a, self._per_b * b
        with cgutils.for_range(builder, builder.sub(stop, first)) as loop:
            at = builder.sub(top, builder.mul(loop.index, _INT(LANES)))
            s_b = Vector(builder, builder.load(columns))
            builder.store((s_b - self._constant(LANES)).value, columns)
            won_b, lost_b = s_b, self._n_b - s_b
            if action is None:
                won_b, lost_b = won_b * self._read(2, s_b - one, 1), lost_b * self._read(2, s_b, 1)
                on_a = self._won_a * self._read(0, s_b, 0), self._lost_a * self._read(1, s_b, 0)
                factors = *on_a, self._per_b
            before = self._load(2, builder.sub(at, _INT(1)))
            on_b = won_b.times_plus(before, lost_b * self._load(2, at))
            new = factors[0].times_plus(self._load(0, at), factors[1] * self._load(1, at))
            new = factors[2].times_plus(on_b, new)
            new = (new > self._constant(NEGLIGIBLE)).choose(new, self._constant(0))
            new.store(builder.gep(self._rows[2], [at]))

    def _read(self, row: int, columns: Vector, arm: int) -> Vector:
        """The arm's chance at these columns of one of the rows: B's, unless a run covers them."""
        builder, (first, stop) = self._builder, self._spans[2 * row : 2 * row + 2]
        found = cgutils.alloca_once_value(builder, self._chance(_INT(B), arm).value)
        with cgutils.for_range(builder, builder.sub(stop, first)) as loop:
            place = builder.sub(builder.sub(stop, _INT(1)), loop.index)
            run = builder.sext(builder.load(builder.gep(self._runs, [place])), _INT)
            end = self._spread(builder.sitofp(builder.ashr(run, _INT(2)), _REAL))
            own, later = self._chance(builder.and_(run, _INT(3)), arm), builder.load(found)
            builder.store((end > columns).choose(own, Vector(builder, later)).value, found)
        return Vector(builder, builder.load(found))

    def _chance(self, action: ir.Value, arm: int) -> Vector:
        builder = self._builder
        place = builder.add(builder.shl(action, _INT(1)), _INT(arm))
        return self._spread(builder.load(builder.gep(self._chances, [place])))

    def _load(self, row: int, at: ir.Value) -> Vector:
        return Vector.load(self._builder, self._builder.gep(self._rows[row], [at]), _VECTOR)

    def _spread(self, scalar: ir.Value) -> Vector:
        return Vector.spread(self._builder, scalar, LANES)

    def _constant(self, number: float) -> Vector:
        return Vector(self._builder, ir.Constant(_VECTOR, [float(number)] * LANES))
