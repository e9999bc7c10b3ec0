"""The inner loops of the shell sums, as explicit vector code. Positions are flat offsets.

Numba's cache does not notice edits to this file: touch slab.py after one.
"""

import itertools
from collections.abc import Callable, Sequence
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.core.cpu import CPUContext
from numba.core.typing import Context as TypingContext
from numba.core.typing import Signature
from numba.extending import intrinsic

from bispoles.core.compute.machine import LANES
from bispoles.core.compute.simd import PAIRS, Emitter, Typed
from bispoles.estimators.shells.sample_points import FIRST_SIDES, VECTORS, Z_ROWS


def _loop(n_arrays: int, body: Callable[..., None]) -> Callable[..., None]:
    """An intrinsic of (arrays, offsets into them, integers), each a tuple."""

    def typer(
        _: TypingContext,
        arrays: Any,
        offsets: types.BaseTuple,
        numbers: types.BaseTuple,
    ) -> Typed:
        def emit(
            context: CPUContext, builder: ir.IRBuilder, _: Signature, arguments: Sequence[ir.Value]
        ) -> None:
            held, starts, values = (cgutils.unpack_tuple(builder, item) for item in arguments)
            v = Emitter(context, builder, arrays[0].dtype)
            body(v, builder, *map(v.pointer, arrays, held, starts), *values)

        integers = (types.UniTuple(types.intp, n) for n in (n_arrays, len(numbers)))
        return types.void(arrays, *integers), emit

    return intrinsic(typer)


def _sum(builder: ir.IRBuilder, *terms: tuple[ir.Value, int]) -> ir.Value:
    """Σ value times constant."""
    total = terms[0][0].type(0)
    for value, factor in terms:
        total = builder.add(total, builder.mul(value, value.type(factor)))
    return total


def _layer_sums(n_classes: int) -> Callable[..., None]:
    """sums[class, lane] = Σ_layer factors[layer, lane] terms[layer, class, lane]."""

    def body(
        v: Emitter,
        builder: ir.IRBuilder,
        factors: ir.Value,
        terms: ir.Value,
        sums: ir.Value,
        n_layers: ir.Value,
    ) -> None:
        zero = n_layers.type(0)
        one = n_layers.type(1)
        for lane in range(0, LANES, v.width):
            totals = [v.accumulator() for _ in range(n_classes)]
            with cgutils.for_range(builder, n_layers) as layer:
                factor = v.load(
                    v.at(factors, _sum(builder, (layer.index, LANES), (one, lane))), zero
                )
                for c, total in enumerate(totals):
                    at = _sum(builder, (layer.index, n_classes * LANES), (one, c * LANES + lane))
                    v.add_product(total, factor, v.load(v.at(terms, at), zero))
            for c, total in enumerate(totals):
                v.store(builder.load(total), v.at(sums, one.type(c * LANES + lane)), zero)

    return _loop(3, body)


def _mix_classes(
    v: Emitter,
    builder: ir.IRBuilder,
    waves: ir.Value,
    base: ir.Value,
    terms: ir.Value,
    odd: ir.Value,
) -> None:
    """terms[class] = waves[0] base[odd, class] + waves[1] base[1 - odd, class], lane by lane."""
    zero = odd.type(0)
    one = odd.type(1)
    halves = [_sum(builder, (half, 4 * LANES)) for half in (odd, builder.sub(one, odd))]
    for lane in range(0, LANES, v.width):
        cos, sin = (v.load(v.at(waves, one.type(c * LANES + lane)), zero) for c in (0, 1))
        for at in (one.type(c * LANES + lane) for c in range(4)):
            first, second = (v.load(v.at(base, builder.add(half, at)), zero) for half in halves)
            v.store(v.fma(cos, first, builder.fmul(sin, second)), v.at(terms, at), zero)


def _transform(n_classes: int, n_rows: int, n_values: int | None = None) -> Callable[..., None]:
    """out[row, image] = Σ_k Σ_class ± scalars[index[k], class, row] vectors[k, class].

    The signs are those of a wave at q, q + 1/2, -q and 1/2 - q. Either factor may be the waves.
    Without `n_values`, the last number says how many vectors to fill, up to VECTORS.
    """

    def body(v: Emitter, builder: ir.IRBuilder, *arguments: ir.Value) -> None:
        if n_values:
            _fill_tile(v, (n_classes, n_rows, n_values // v.width), *arguments)
            return
        *arguments_of_tile, wanted = arguments
        for n_vectors in range(1, VECTORS + 1):
            with builder.if_then(builder.icmp_signed("==", wanted, wanted.type(n_vectors))):
                _fill_tile(v, (n_classes, n_rows, n_vectors), *arguments_of_tile)

    return _loop(4, body)


def _fill_tile(v: Emitter, shape: tuple[int, int, int], *arguments: ir.Value) -> None:
    """Each class has a sum over even k and one over odd k. One loop takes as many as fit."""
    scalars, vectors, out, index, n_pairs, *steps = arguments
    scalar_class, scalar_row, vector_k, vector_class, out_row, out_image = steps
    builder = v.builder
    zero = n_pairs.type(0)
    n_classes, n_rows, n_vectors = shape
    parts = list(itertools.product(range(n_classes), (0, 1)))
    tile = list(itertools.product(range(n_rows), range(n_vectors)))
    totals = {(*part, *place): v.accumulator() for part in parts for place in tile}
    together = max(n for n in (1, 2, 4) if n == 1 or n * len(tile) <= v.n_registers - 4)
    for first in range(0, len(parts), together):
        with cgutils.for_range(builder, n_pairs) as pair:
            for c, odd in parts[first : first + together]:
                k = _sum(builder, (pair.index, 2), (zero.type(odd), 1))
                place = builder.sext(builder.load(builder.gep(index, [k])), zero.type)
                start = _sum(builder, (place, 1), (scalar_class, c))
                factors = [
                    v.broadcast(scalars, _sum(builder, (start, 1), (scalar_row, row)))
                    for row in range(n_rows)
                ]
                run = v.at(vectors, _sum(builder, (builder.mul(k, vector_k), 1), (vector_class, c)))
                for i in range(n_vectors):
                    vector = v.load(run, zero.type(i))
                    for row, factor in enumerate(factors):
                        v.add_product(totals[c, odd, row, i], factor, vector)

    def images(row: int, i: int) -> list[ir.Value]:
        sums = [[builder.load(totals[c, odd, row, i]) for odd in (0, 1)] for c in range(n_classes)]
        cos, *sin = ([builder.fadd(*pair), builder.fsub(*pair)] for pair in sums)
        return [*map(builder.fadd, cos, *sin), *map(builder.fsub, cos, *sin)] if sin else cos

    for row in range(n_rows):
        by_vector = [images(row, i) for i in range(n_vectors)]
        for image in range(2 * n_classes):  # in order, because they may overlap
            target = v.at(out, _sum(builder, (out_row, row), (out_image, image)))
            for i, values in enumerate(by_vector):
                v.store(values[image], target, zero.type(i))


def _products(
    v: Emitter,
    builder: ir.IRBuilder,
    first: ir.Value,
    third: ir.Value,
    out: ir.Value,
    *numbers: ir.Value,
) -> None:
    """out[i, l] = Σ_field first[field, i] third[field, l], for FIRST_SIDES i and PAIRS l."""
    n_fields, field_step, width = numbers
    zero = width.type(0)

    def row_of(pointer: ir.Value, at: ir.Value, row: int) -> ir.Value:
        return v.at(pointer, _sum(builder, (at, 1), (width, row)))

    with cgutils.for_range(builder, v.count(width)) as point:
        start = _sum(builder, (point.index, v.width))
        totals = [v.accumulator() for _ in range(FIRST_SIDES * PAIRS)]
        with cgutils.for_range(builder, n_fields) as field:
            at = builder.add(start, builder.mul(field.index, field_step))
            lefts = [v.load(row_of(first, at, i), zero) for i in range(FIRST_SIDES)]
            for row in range(PAIRS):
                right = v.load(row_of(third, at, row), zero)
                for i, left in enumerate(lefts):
                    v.add_product(totals[PAIRS * i + row], left, right)
        for row, total in enumerate(totals):
            v.store(builder.load(total), row_of(out, start, row), zero)


def _copy_lanes(
    v: Emitter, builder: ir.IRBuilder, source: ir.Value, target: ir.Value, *numbers: ir.Value
) -> None:
    """Copy runs of LANES values that lie side by side to places a step apart."""
    n_runs, step = numbers
    with cgutils.for_range(builder, n_runs) as run:
        values = v.at(source, _sum(builder, (run.index, LANES)))
        place = v.at(target, builder.mul(run.index, step))
        for i in map(step.type, range(LANES // v.width)):
            v.store(v.load(values, i), place, i)


def _vector_width(_: TypingContext, array: types.Array) -> Typed:
    """How many of the array's values fill a vector on this CPU."""

    def emit(context: CPUContext, builder: ir.IRBuilder, *_: object) -> ir.Value:
        return context.get_constant(types.intp, Emitter(context, builder, array.dtype).width)

    return types.intp(array), emit


vector_width: Callable[..., int] = intrinsic(_vector_width)
layer_sums = _layer_sums(4)
mirrored_layer_sums = _layer_sums(1)
along_y = _transform(n_classes=2, n_rows=2)
mirrored_along_y = _transform(n_classes=1, n_rows=1)
along_z = _transform(2, Z_ROWS, LANES)
mirrored_along_z = _transform(1, Z_ROWS, LANES)
mix_classes = _loop(3, _mix_classes)
products = _loop(3, _products)
copy_lanes = _loop(2, _copy_lanes)
