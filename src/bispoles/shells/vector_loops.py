"""The inner loops of the shell sums, as explicit vector code. Positions are flat offsets.

Numba's cache does not notice edits to this file: touch slab.py after one.
"""

from typing import Any

from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from bispoles.compute.machine import LANES
from bispoles.compute.simd import PAIRS, Emitter

VECTORS = 3  # that a transform fills at once


def _loop(n_arrays: int, body: Any) -> Any:
    """An intrinsic of (arrays, offsets into them, integers), each a tuple."""

    def typer(_: Any, arrays: Any, offsets: Any, numbers: Any) -> Any:
        def emit(context: Any, builder: Any, _: Any, arguments: Any) -> None:
            held, starts, values = (cgutils.unpack_tuple(builder, item) for item in arguments)
            v = Emitter(context, builder, arrays[0].dtype)
            body(v, builder, *map(v.pointer, arrays, held, starts), *values)

        integers = (types.UniTuple(types.intp, n) for n in (n_arrays, len(numbers)))
        return types.void(arrays, *integers), emit

    return intrinsic(typer)


def _sum(builder: Any, *terms: tuple[Any, int]) -> Any:
    """Σ value times constant."""
    total = terms[0][0].type(0)
    for value, factor in terms:
        total = builder.add(total, builder.mul(value, value.type(factor)))
    return total


def _layer_sums(n_classes: int) -> Any:
    """sums[class, lane] = Σ_layer factors[layer, lane] terms[layer, class, lane]."""

    def body(v: Emitter, builder: Any, factors: Any, terms: Any, sums: Any, n_layers: Any) -> None:
        zero, one = n_layers.type(0), n_layers.type(1)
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


def _mix_classes(v: Emitter, builder: Any, waves: Any, base: Any, terms: Any, odd: Any) -> None:
    """terms[class] = waves[0] base[odd, class] + waves[1] base[1 - odd, class], lane by lane."""
    zero, one = odd.type(0), odd.type(1)
    halves = [_sum(builder, (half, 4 * LANES)) for half in (odd, builder.sub(one, odd))]
    for lane in range(0, LANES, v.width):
        cos, sin = (v.load(v.at(waves, one.type(c * LANES + lane)), zero) for c in (0, 1))
        for at in (one.type(c * LANES + lane) for c in range(4)):
            first, second = (v.load(v.at(base, builder.add(half, at)), zero) for half in halves)
            v.store(v.fma(cos, first, builder.fmul(sin, second)), v.at(terms, at), zero)


def _transform(n_classes: int, n_rows: int) -> Any:
    """out[row, image] = Σ_k Σ_class ± scalars[index[k], class, row] vectors[k, class].

    The signs are those of a wave at q, q + 1/2, -q and 1/2 - q. Either factor may be the waves.
    """

    def body(
        v: Emitter, builder: Any, scalars: Any, vectors: Any, out: Any, index: Any, *numbers: Any
    ) -> None:
        n_pairs, scalar_class, scalar_row, vector_k, vector_class, out_row, out_image = numbers
        zero, add, subtract = n_pairs.type(0), builder.fadd, builder.fsub
        together = n_rows if v.n_registers > 16 or n_classes == 1 else 1
        for rows in (range(first, first + together) for first in range(0, n_rows, together)):
            keys = [
                (odd, c, row, i)
                for odd in (0, 1)
                for c in range(n_classes)
                for row in rows
                for i in range(VECTORS)
            ]
            totals = {key: v.accumulator() for key in keys}
            with cgutils.for_range(builder, n_pairs) as pair:
                for odd in (0, 1):
                    k = _sum(builder, (pair.index, 2), (zero.type(odd), 1))
                    place = builder.sext(builder.load(builder.gep(index, [k])), zero.type)
                    for c in range(n_classes):
                        run = v.at(
                            vectors, _sum(builder, (builder.mul(k, vector_k), 1), (vector_class, c))
                        )
                        loaded = [v.load(run, zero.type(i)) for i in range(VECTORS)]
                        for row in rows:
                            at = _sum(builder, (place, 1), (scalar_class, c), (scalar_row, row))
                            scalar = v.broadcast(scalars, at)
                            for i, vector in enumerate(loaded):
                                v.add_product(totals[odd, c, row, i], scalar, vector)
            for row in rows:
                images = []
                for i in range(VECTORS):
                    parts = [
                        [builder.load(totals[odd, c, row, i]) for odd in (0, 1)]
                        for c in range(n_classes)
                    ]
                    cos, *sin = ([add(*part), subtract(*part)] for part in parts)
                    images.append([*map(add, cos, *sin), *map(subtract, cos, *sin)] if sin else cos)
                for image, values in enumerate(
                    zip(*images, strict=True)
                ):  # in order: they may overlap
                    target = v.at(out, _sum(builder, (out_row, row), (out_image, image)))
                    for i, value in enumerate(values):
                        v.store(value, target, zero.type(i))

    return _loop(4, body)


def _products(v: Emitter, builder: Any, one: Any, four: Any, out: Any, *numbers: Any) -> None:
    """out[row] = Σ_field one[field] four[field, row], for four consecutive rows."""
    n_fields, field_step, width = numbers
    zero, unrolled = width.type(0), 4 if v.n_registers > 16 else 2
    with cgutils.for_range(builder, builder.udiv(v.count(width), zero.type(unrolled))) as point:
        start = _sum(builder, (point.index, unrolled * v.width))
        totals = [[v.accumulator() for _ in range(PAIRS)] for _ in range(unrolled)]
        with cgutils.for_range(builder, n_fields) as field:
            at = builder.add(start, builder.mul(field.index, field_step))
            for i, line in enumerate(totals):
                left = v.load(v.at(one, at), zero.type(i))
                for row, total in enumerate(line):
                    right = v.at(four, _sum(builder, (at, 1), (width, row)))
                    v.add_product(total, left, v.load(right, zero.type(i)))
        for i, line in enumerate(totals):
            for row, total in enumerate(line):
                v.store(
                    builder.load(total),
                    v.at(out, _sum(builder, (start, 1), (width, row))),
                    zero.type(i),
                )


def _transform_width(_: Any, array: Any) -> Any:
    """How many values a transform fills at once on this CPU."""

    def emit(context: Any, builder: Any, *_: Any) -> Any:
        return context.get_constant(
            types.intp, VECTORS * Emitter(context, builder, array.dtype).width
        )

    return types.intp(array), emit


transform_width: Any = intrinsic(_transform_width)
layer_sums, mirrored_layer_sums = _layer_sums(4), _layer_sums(1)
transform = _transform(n_classes=2, n_rows=2)
mirrored_transform, mirrored_row = (
    _transform(n_classes=1, n_rows=2),
    _transform(n_classes=1, n_rows=1),
)
mix_classes, products = _loop(3, _mix_classes), _loop(3, _products)
