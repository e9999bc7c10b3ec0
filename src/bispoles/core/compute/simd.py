"""The inner loops of Step II, of the angular sums and of windows, written as explicit vector code.

Left to itself, LLVM will not keep a 4 x 3 tile of sums in registers. These loops are emitted
for the vector width of the CPU that Numba targets, so they are vectorised everywhere.

Numba's cache does not notice edits to this file: touch its users after one.
"""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.core.cpu import CPUContext
from numba.core.typing import Context as TypingContext
from numba.core.typing import Signature
from numba.extending import intrinsic

from bispoles.core.compute.compiled import inlined
from bispoles.core.compute.machine import LANES, PAIRS

TARGETS = 9  # rows that `add_to_rows` takes at once; their sums fit the registers of any CPU
_INDEX = ir.IntType(32)
# What Numba's intrinsics return: the signature, and the function that emits the instructions.
Typed = tuple[Signature, Callable[..., ir.Value | None]]


def _vector_bytes(context: CPUContext) -> int:
    features = context.codegen().magic_tuple()[2].split(",")
    return 64 if "+avx512f" in features else 32 if "+avx" in features else 16


class Emitter:
    """Vector loads, stores and arithmetic on flat arrays of one real type."""

    def __init__(self, context: CPUContext, builder: ir.IRBuilder, dtype: Any) -> None:
        self.context = context
        self.builder = builder
        self.size = dtype.bitwidth // 8
        self.n_registers = 32 if _vector_bytes(context) == 64 else 16
        self.width = _vector_bytes(context) // self.size
        self.type = ir.VectorType(context.get_value_type(dtype), self.width)
        self._fma = cgutils.get_or_insert_function(
            builder.module,
            ir.FunctionType(self.type, [self.type] * 3),
            f"llvm.fmuladd.v{self.width}f{dtype.bitwidth}",
        )

    def pointer(self, array_type: types.Array, array: ir.Value, offset: ir.Value) -> ir.Value:
        data = self.context.make_array(array_type)(self.context, self.builder, array).data
        return self.builder.gep(data, [offset])

    def row_length(self, array_type: types.Array, array: ir.Value) -> ir.Value:
        shape = self.context.make_array(array_type)(self.context, self.builder, array).shape
        return self.builder.extract_value(shape, 1)

    def runs(
        self,
        array_type: types.Array,
        array: ir.Value,
        start: ir.Value,
        length: ir.Value,
        count: int,
    ) -> list[ir.Value]:
        """Vector pointers to consecutive runs of `length` values."""
        builder = self.builder
        offsets = (builder.add(start, builder.mul(length, length.type(i))) for i in range(count))
        pointers = (self.pointer(array_type, array, offset) for offset in offsets)
        return [builder.bitcast(pointer, self.type.as_pointer()) for pointer in pointers]

    def load(self, run: ir.Value, index: ir.Value) -> ir.Value:
        return self.builder.load(self.builder.gep(run, [index]), align=self.size)

    def store(self, value: ir.Value, run: ir.Value, index: ir.Value) -> None:
        self.builder.store(value, self.builder.gep(run, [index]), align=self.size)

    def fma(self, a: ir.Value, b: ir.Value, c: ir.Value) -> ir.Value:
        return self.builder.call(self._fma, [a, b, c])

    def at(self, pointer: ir.Value, offset: ir.Value) -> ir.Value:
        """A vector pointer, this many values further on."""
        return self.builder.bitcast(self.builder.gep(pointer, [offset]), self.type.as_pointer())

    def broadcast(self, pointer: ir.Value, offset: ir.Value) -> ir.Value:
        return self.splat(self.builder.load(self.builder.gep(pointer, [offset])))

    def splat(self, value: ir.Value) -> ir.Value:
        """A vector with this value in every lane."""
        single = self.builder.insert_element(self.type(None), value, _INDEX(0))
        return self._pick(single, single, [0] * self.width)

    def accumulator(self) -> ir.Value:
        return cgutils.alloca_once_value(self.builder, self.type(None))

    def add_product(self, total: ir.Value, a: ir.Value, b: ir.Value) -> None:
        self.builder.store(self.fma(a, b, self.builder.load(total)), total)

    def count(self, n_values: ir.Value) -> ir.Value:
        return self.builder.udiv(n_values, n_values.type(self.width))

    def _pick(self, a: ir.Value, b: ir.Value, lanes: list[int]) -> ir.Value:
        return self.builder.shuffle_vector(a, b, ir.VectorType(_INDEX, len(lanes))(lanes))

    def totals(self, vectors: list[ir.Value]) -> ir.Value:
        """One vector of doubles with the sum of each of four vectors' lanes."""
        add = self.builder.fadd
        n = self.width
        if n == 2:
            vectors = [self._pick(v, self.type(None), [0, 1, 2, 3]) for v in vectors]
            n = 4

        def merge(a: ir.Value, b: ir.Value, pattern: list[int]) -> ir.Value:
            # The patterns repeat every four lanes, which makes them single instructions.
            low = [start + lane for start in range(0, n, 4) for lane in pattern]
            return add(self._pick(a, b, low), self._pick(a, b, [lane + 2 for lane in low]))

        halves = [merge(a, b, [0, n, 1, n + 1]) for a, b in (vectors[:2], vectors[2:])]
        total = merge(halves[0], halves[1], [0, 1, n, n + 1])
        while n > 4:
            n //= 2
            total = add(*(self._pick(total, total, list(range(i, i + n))) for i in (0, n)))
        return total if self.size == 8 else self.builder.fpext(total, _FOUR_DOUBLES)


_FOUR_DOUBLES = ir.VectorType(ir.DoubleType(), PAIRS)


def _multiplier(conjugate: bool, rotate: bool) -> Callable[..., None]:
    """products[pair] = A B, or A B*; times -i if `rotate`, which turns Re S into Im S."""

    def typer(
        _: TypingContext,
        store: types.Array,
        a: types.Type,
        b: types.Type,
        length: types.Type,
        products: types.Array,
        pair: types.Type,
    ) -> Typed:
        def emit(
            context: CPUContext, builder: ir.IRBuilder, _: Signature, arguments: Sequence[ir.Value]
        ) -> None:
            data, at_a, at_b, n, out, which = arguments
            v = Emitter(context, builder, store.dtype)
            lanes = n.type(v.width)
            per_run = LANES // v.width
            target = builder.mul(which, builder.add(n, n))
            left, right, result = (
                v.runs(kind, array, start, lanes, 2 * per_run)
                for kind, array, start in [
                    (store, data, at_a),
                    (store, data, at_b),
                    (products, out, target),
                ]
            )
            with cgutils.for_range(builder, builder.udiv(n, n.type(LANES))) as loop:
                i = builder.mul(loop.index, n.type(2 * per_run))
                for re, im in enumerate(range(per_run, 2 * per_run)):
                    a_re, a_im, b_re, b_im = (
                        v.load(run[k], i) for run in (left, right) for k in (re, im)
                    )
                    b_im = builder.fneg(b_im) if conjugate else b_im
                    if rotate:
                        a_re, a_im = a_im, builder.fneg(a_re)
                    real = v.fma(a_re, b_re, builder.fmul(builder.fneg(a_im), b_im))
                    v.store(real, result[re], i)
                    v.store(v.fma(a_re, b_im, builder.fmul(a_im, b_re)), result[im], i)

        return types.void(store, types.intp, types.intp, types.intp, products, types.intp), emit

    return intrinsic(typer)


def _dotter(n_rows: int) -> Callable[..., None]:
    """sums[at + 4 i + j] += (row i of `store` from `row`) . (row j of `four` from `first`)."""

    def typer(
        _: TypingContext,
        store: types.Array,
        row: types.Type,
        four: types.Array,
        first: types.Type,
        width: types.Type,
        sums: types.Array,
        at: types.Type,
    ) -> Typed:
        def emit(
            context: CPUContext, builder: ir.IRBuilder, _: Signature, arguments: Sequence[ir.Value]
        ) -> None:
            data, start, other, other_start, n, out, position = arguments
            v = Emitter(context, builder, store.dtype)
            left = v.runs(four, other, other_start, n, PAIRS)
            rows = v.runs(store, data, start, n, n_rows)
            tile = [[v.accumulator() for _ in range(PAIRS)] for _ in rows]
            with cgutils.for_range(builder, v.count(n)) as loop:
                thirds = [v.load(run, loop.index) for run in rows]
                for pair in range(PAIRS):
                    product = v.load(left[pair], loop.index)
                    for third, line in zip(thirds, tile, strict=True):
                        v.add_product(line[pair], product, third)
            for i, line in enumerate(tile):
                target = v.pointer(sums, out, builder.add(position, n.type(PAIRS * i)))
                target = builder.bitcast(target, _FOUR_DOUBLES.as_pointer())
                total = v.totals([builder.load(slot) for slot in line])
                builder.store(builder.fadd(builder.load(target, align=8), total), target, align=8)

        index = types.intp
        return types.void(store, index, four, index, index, sums, index), emit

    return intrinsic(typer)


def _times(
    _: TypingContext,
    a: types.Array,
    i: types.Type,
    b: types.Array,
    j: types.Type,
    out: types.Array,
    k: types.Type,
    width: types.Type,
) -> Typed:
    """out[k : k + width] = a[i : i + width] b[j : j + width], for real values."""

    def emit(
        context: CPUContext, builder: ir.IRBuilder, _: Signature, arguments: Sequence[ir.Value]
    ) -> None:
        v = Emitter(context, builder, a.dtype)
        n = arguments[-1]
        left, right, result = (
            v.runs(kind, array, start, n, 1)[0]
            for kind, array, start in zip(
                (a, b, out), arguments[:6:2], arguments[1::2], strict=True
            )
        )
        with cgutils.for_range(builder, v.count(n)) as loop:
            product = builder.fmul(v.load(left, loop.index), v.load(right, loop.index))
            v.store(product, result, loop.index)

    index = types.intp
    return types.void(a, index, b, index, out, index, index), emit


def _add_scaled(
    _: TypingContext,
    out: types.Array,
    at: types.Type,
    factor: types.Type,
    terms: types.Array,
    row: types.Type,
) -> Typed:
    """Add factor x terms[row] to `out`, from a flat offset on. A row is a multiple of 64 bytes."""

    def emit(
        context: CPUContext, builder: ir.IRBuilder, _: Signature, arguments: Sequence[ir.Value]
    ) -> None:
        data, start, scalar, vectors, number = arguments
        v = Emitter(context, builder, out.dtype)
        width = v.row_length(terms, vectors)
        (source,) = v.runs(terms, vectors, builder.mul(number, width), width, 1)
        (target,) = v.runs(out, data, start, width, 1)
        with cgutils.for_range(builder, v.count(width)) as loop:
            total = v.fma(v.splat(scalar), v.load(source, loop.index), v.load(target, loop.index))
            v.store(total, target, loop.index)

    return types.void(out, types.intp, out.dtype, terms, types.intp), emit


def _add_to_rows(
    _: TypingContext,
    sums: types.Array,
    rows: types.Array,
    factors: types.Array,
    terms: types.Array,
    start: types.Type,
    stop: types.Type,
) -> Typed:
    """sums[rows[start, i]] += Σ factors[n, i] terms[n], for start <= n < stop and i < TARGETS.

    All four are 2D and contiguous. The width of `sums` and `terms` is a multiple of 64 bytes.
    """

    def emit(
        context: CPUContext, builder: ir.IRBuilder, _: Signature, arguments: Sequence[ir.Value]
    ) -> None:
        out, numbers, scalars, vectors, first, end = arguments
        v = Emitter(context, builder, sums.dtype)
        integer = first.type
        width = v.row_length(sums, out)
        own_rows = v.pointer(rows, numbers, builder.mul(first, integer(TARGETS)))
        targets = []
        for i in range(TARGETS):
            row = builder.load(builder.gep(own_rows, [integer(i)]))
            targets += v.runs(sums, out, builder.mul(row, width), width, 1)

        with cgutils.for_range(builder, v.count(width)) as column:
            totals = [v.accumulator() for _ in targets]
            with cgutils.for_range(builder, end, start=first) as n:
                (run,) = v.runs(terms, vectors, builder.mul(n.index, width), width, 1)
                term = v.load(run, column.index)
                row_factors = v.pointer(factors, scalars, builder.mul(n.index, integer(TARGETS)))
                for i, total in enumerate(totals):
                    v.add_product(total, v.broadcast(row_factors, integer(i)), term)
            for target, total in zip(targets, totals, strict=True):
                value = builder.fadd(v.load(target, column.index), builder.load(total))
                v.store(value, target, column.index)

    return types.void(sums, rows, factors, terms, types.intp, types.intp), emit


def _prefetch(_: TypingContext, array: types.Array, index: types.Type) -> Typed:
    """Start loading array[index] into the cache. An index out of range does no harm."""

    def emit(
        context: CPUContext, builder: ir.IRBuilder, _: Signature, arguments: Sequence[ir.Value]
    ) -> None:
        view = context.make_array(array)(context, builder, arguments[0])
        offset = builder.mul(arguments[1], builder.extract_value(view.strides, 0))
        address = builder.gep(builder.bitcast(view.data, cgutils.voidptr_t), [offset])
        signature = ir.FunctionType(ir.VoidType(), [cgutils.voidptr_t, _INDEX, _INDEX, _INDEX])
        call = cgutils.get_or_insert_function(builder.module, signature, "llvm.prefetch.p0")
        builder.call(call, [address, _INDEX(0), _INDEX(2), _INDEX(1)])  # to read, into L2, as data

    return types.void(array, types.intp), emit


prefetch: Callable[..., None] = intrinsic(_prefetch)
times: Callable[..., None] = intrinsic(_times)
add_scaled: Callable[..., None] = intrinsic(_add_scaled)
add_to_rows: Callable[..., None] = intrinsic(_add_to_rows)
multiply = _multiplier(conjugate=False, rotate=False)
multiply_conjugate = _multiplier(conjugate=True, rotate=False)
multiply_rotated = _multiplier(conjugate=False, rotate=True)
multiply_conjugate_rotated = _multiplier(conjugate=True, rotate=True)
_dot_one = _dotter(1)
_dot_two = _dotter(2)
_dot_three = _dotter(3)


@inlined
def dot_rows(
    store: np.ndarray,
    row: int,
    n_rows: int,
    four: np.ndarray,
    first: int,
    width: int,
    sums: np.ndarray,
    at: int,
) -> None:
    """Dot n_rows rows of `store` with four rows of `four`, and add to sums[row, 4].

    Positions are flat offsets. The width of a row must be a multiple of 64 bytes.
    """
    while n_rows >= 3 and n_rows != 4:  # two and two beat three and one
        _dot_three(store, row, four, first, width, sums, at)
        row = row + 3 * width
        at = at + 3 * PAIRS
        n_rows = n_rows - 3
    while n_rows >= 2:
        _dot_two(store, row, four, first, width, sums, at)
        row = row + 2 * width
        at = at + 2 * PAIRS
        n_rows = n_rows - 2
    if n_rows:
        _dot_one(store, row, four, first, width, sums, at)
