"""The two inner loops of Step II, written as explicit vector code.

Left to itself, LLVM will not keep a 4 x 3 tile of sums in registers. These loops are emitted
for the vector width of the CPU that Numba targets, so they are vectorised everywhere.

Numba's cache does not notice edits to this file: touch cellsums.py after one.
"""

from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

PAIRS = 4  # products per tile
_INDEX = ir.IntType(32)


def _vector_bytes(context: Any) -> int:
    features = context.codegen().magic_tuple()[2].split(",")
    return 64 if "+avx512f" in features else 32 if "+avx" in features else 16


class _Emitter:
    """Vector loads, stores and arithmetic on flat arrays of one real type."""

    def __init__(self, context: Any, builder: Any, dtype: Any) -> None:
        self.context, self.builder = context, builder
        self.size = dtype.bitwidth // 8
        self.lanes = _vector_bytes(context) // self.size
        self.type = ir.VectorType(context.get_value_type(dtype), self.lanes)
        self._fma = cgutils.get_or_insert_function(
            builder.module,
            ir.FunctionType(self.type, [self.type] * 3),
            f"llvm.fmuladd.v{self.lanes}f{dtype.bitwidth}",
        )

    def pointer(self, array_type: Any, array: Any, offset: Any) -> Any:
        data = self.context.make_array(array_type)(self.context, self.builder, array).data
        return self.builder.gep(data, [offset])

    def vectors(self, pointer: Any) -> Any:
        return self.builder.bitcast(pointer, self.type.as_pointer())

    def _at(self, vectors: Any, index: Any, times: int, plus: int) -> Any:
        index = self.builder.add(self.builder.mul(index, index.type(times)), index.type(plus))
        return self.builder.gep(vectors, [index])

    def load(self, vectors: Any, index: Any, times: int = 1, plus: int = 0) -> Any:
        return self.builder.load(self._at(vectors, index, times, plus), align=self.size)

    def store(self, value: Any, vectors: Any, index: Any, times: int) -> None:
        self.builder.store(value, self._at(vectors, index, times, 0), align=self.size)

    def fma(self, a: Any, b: Any, c: Any) -> Any:
        return self.builder.call(self._fma, [a, b, c])

    def count(self, n_values: Any) -> Any:
        return self.builder.udiv(n_values, n_values.type(self.lanes))

    def _pick(self, a: Any, b: Any, lanes: list[int]) -> Any:
        return self.builder.shuffle_vector(a, b, ir.VectorType(_INDEX, len(lanes))(lanes))

    def totals(self, vectors: list[Any]) -> Any:
        """One vector of doubles with the sum of each of four vectors' lanes."""
        add, n = self.builder.fadd, self.lanes
        if n == 2:
            vectors = [self._pick(v, self.type(None), [0, 1, 2, 3]) for v in vectors]
            n = 4

        def merge(a: Any, b: Any, pattern: list[int], step: int) -> Any:
            # The patterns repeat every four lanes, which makes them single instructions.
            low = [start + lane for start in range(0, n, 4) for lane in pattern]
            return add(self._pick(a, b, low), self._pick(a, b, [lane + step for lane in low]))

        halves = [merge(a, b, [0, n, 1, n + 1], 2) for a, b in (vectors[:2], vectors[2:])]
        total = merge(*halves, pattern=[0, 1, n, n + 1], step=2)
        while n > 4:
            n //= 2
            total = add(*(self._pick(total, total, list(range(i, i + n))) for i in (0, n)))
        return total if self.size == 8 else self.builder.fpext(total, _FOUR_DOUBLES)


_FOUR_DOUBLES = ir.VectorType(ir.DoubleType(), PAIRS)


def _multiplier(conjugate: bool, rotate: bool) -> Any:
    """products[pair] = A B, or A B*; times -i if `rotate`, which turns Re S into Im S."""

    def typer(_: Any, store: Any, a: Any, b: Any, length: Any, products: Any, pair: Any) -> Any:
        def emit(context: Any, builder: Any, _: Any, arguments: Any) -> None:
            data, at_a, at_b, n, out, which = arguments
            v = _Emitter(context, builder, store.dtype)
            runs = [
                v.vectors(v.pointer(store, data, start))
                for row in (at_a, at_b)
                for start in (row, builder.add(row, n))
            ]
            # The four products are interleaved vector by vector, to be read as one stream.
            first = builder.mul(which, n.type(v.lanes))
            second = builder.add(first, builder.mul(n, n.type(PAIRS)))
            targets = [v.vectors(v.pointer(products, out, start)) for start in (first, second)]
            with cgutils.for_range(builder, v.count(n)) as loop:
                a_re, a_im, b_re, b_im = (v.load(run, loop.index) for run in runs)
                b_im = builder.fneg(b_im) if conjugate else b_im
                if rotate:
                    a_re, a_im = a_im, builder.fneg(a_re)
                real = v.fma(a_re, b_re, builder.fmul(builder.fneg(a_im), b_im))
                imaginary = v.fma(a_re, b_im, builder.fmul(a_im, b_re))
                v.store(real, targets[0], loop.index, PAIRS)
                v.store(imaginary, targets[1], loop.index, PAIRS)

        return types.void(store, types.intp, types.intp, types.intp, products, types.intp), emit

    return intrinsic(typer)


def _dotter(n_rows: int) -> Any:
    """sums[at + 4 row + pair] += products[pair] . store[row], for consecutive rows."""

    def typer(_: Any, store: Any, row: Any, width: Any, products: Any, sums: Any, at: Any) -> Any:
        def emit(context: Any, builder: Any, _: Any, arguments: Any) -> None:
            data, start, n, packed, out, position = arguments
            v = _Emitter(context, builder, store.dtype)
            left = v.vectors(v.pointer(products, packed, n.type(0)))
            rows = [
                v.vectors(v.pointer(store, data, builder.add(start, builder.mul(n, n.type(i)))))
                for i in range(n_rows)
            ]
            tile = [
                [cgutils.alloca_once_value(builder, v.type(None)) for _ in range(PAIRS)]
                for _ in rows
            ]
            with cgutils.for_range(builder, v.count(n)) as loop:
                thirds = [v.load(run, loop.index) for run in rows]
                for pair in range(PAIRS):
                    product = v.load(left, loop.index, PAIRS, pair)
                    for third, line in zip(thirds, tile, strict=True):
                        builder.store(v.fma(product, third, builder.load(line[pair])), line[pair])
            for i, line in enumerate(tile):
                target = v.pointer(sums, out, builder.add(position, n.type(PAIRS * i)))
                target = builder.bitcast(target, _FOUR_DOUBLES.as_pointer())
                total = v.totals([builder.load(slot) for slot in line])
                builder.store(builder.fadd(builder.load(target, align=8), total), target, align=8)

        return types.void(store, types.intp, types.intp, products, sums, types.intp), emit

    return intrinsic(typer)


multiply = _multiplier(conjugate=False, rotate=False)
multiply_conjugate = _multiplier(conjugate=True, rotate=False)
multiply_rotated = _multiplier(conjugate=False, rotate=True)
multiply_conjugate_rotated = _multiplier(conjugate=True, rotate=True)
dot_one, dot_two, dot_three = _dotter(1), _dotter(2), _dotter(3)
