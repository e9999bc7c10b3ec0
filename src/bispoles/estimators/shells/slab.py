"""One plane of constant x: every shell of every field is transformed onto it, and used at once."""

import numpy as np
from numpy import uint64  # unsigned indices spare Numba its test for negative ones

from bispoles.core.compute import simd
from bispoles.core.compute.compiled import kernel
from bispoles.core.compute.machine import LANES, PAIRS
from bispoles.estimators.shells import vector_loops as loops
from bispoles.estimators.shells.sample_points import FIRST_SIDES, VECTORS, Z_ROWS


@kernel
def transform_x_and_y(
    bases: np.ndarray,
    factors: np.ndarray,
    fields: np.ndarray,
    ux: np.ndarray,
    first: np.ndarray,
    first_run: np.ndarray,
    n_layers: np.ndarray,
    places: np.ndarray,
    n_uy: np.ndarray,
    first_row: np.ndarray,
    x_waves: np.ndarray,
    y_waves: np.ndarray,
    n_y: int,
    terms: np.ndarray,
    columns: np.ndarray,
    line: np.ndarray,
    halfway: np.ndarray,
) -> None:
    """halfway[strip, field, shell and u_z, class, y].

    A row of `fields` is its number, base and parity.
    """
    n_strips, _, n_rows, n, _ = halfway.shape
    length = line.shape[1]
    width = loops.vector_width(halfway)
    padded = y_waves.shape[3]
    step = VECTORS * width
    strips = (n_strips, halfway[0].size)
    for shell in range(len(first) - 1):
        made = -1
        for row in range(len(fields)):
            field = fields[row, 0]
            base = fields[row, 1]
            parity = fields[row, 2]
            odd_x = parity >> 2
            odd_y = parity >> 1 & 1
            odd_z = parity & 1
            if made != 2 * base + odd_x:
                made = 2 * base + odd_x
                modes = slice(first[shell] // LANES, first[shell + 1] // LANES)
                _apply_x(bases[base, modes], ux[modes], x_waves[odd_x], odd_x, terms)

            at = 0
            start = field * factors.shape[1] + first[shell]
            for run in range(first_run[shell + 1] - first_run[shell]):
                count = n_layers[first_run[shell] + run]
                offsets = start + at, n * n * at, n * n * LANES * run
                if n == 1:
                    loops.mirrored_layer_sums((factors, terms, columns), offsets, (count,))
                else:
                    loops.layer_sums((factors, terms, columns), offsets, (count,))
                at += LANES * count

            # In an odd field, the cosines and the sines trade their coefficients.
            swapped = (n - 1) * LANES * (2 * odd_y + odd_z)
            y_class = 2 * LANES * (1 - 2 * odd_y)
            z_class = LANES * (1 - 2 * odd_z)
            arrays = columns, y_waves, line, places
            steps = y_class, z_class, n * padded, padded, length, n_y
            for uz in range(n_uy.shape[1]):
                if not n_uy[shell, uz]:
                    continue
                index = (shell * places.shape[1] + uz) * places.shape[2]
                n_pairs = (n_uy[shell, uz] + 1) // 2
                for y in range((n_y - 1) // step * step, -1, -step):  # the padded end first
                    starts = swapped, odd_y * y_waves[0].size + y, y, index
                    n_vectors = min((n_y - y - 1) // width + 1, VECTORS)
                    if n == 1:
                        loops.mirrored_along_y(arrays, starts, (n_pairs, *steps, n_vectors))
                    else:
                        loops.along_y(arrays, starts, (n_pairs, *steps, n_vectors))
                target = (field * n_rows + first_row[shell] + uz) * n * LANES
                for c in range(n):
                    loops.copy_lanes((line, halfway), (c * length, target + c * LANES), strips)


@kernel
def _apply_x(
    base: np.ndarray, ux: np.ndarray, waves: np.ndarray, odd: int, terms: np.ndarray
) -> None:
    """terms[layer, class of y and z, lane]: each mode's value at this x."""
    n_x = base.shape[1]
    n_yz = base.shape[2]
    wave = np.empty((2, LANES), base.dtype)
    for layer in range(len(base)):
        for c in range(n_x):
            for lane in range(LANES):
                wave[c, lane] = waves[uint64(ux[layer, lane]), c, 0]
        at = layer * n_yz * LANES
        if n_x == 1:
            for lane in range(LANES):
                terms[uint64(at + lane)] = wave[0, lane] * base[layer, 0, 0, lane]
        else:
            loops.mix_classes((wave, base, terms), (0, layer * 8 * LANES, at), (odd,))


@kernel
def transform_z_and_sum(
    halfway: np.ndarray,
    parities: np.ndarray,
    first_row: np.ndarray,
    z_waves: np.ndarray,
    terms: np.ndarray,
    tiles: np.ndarray,
    values: np.ndarray,
    products: np.ndarray,
    sums: np.ndarray,
) -> None:
    """Finish the fields one strip of y at a time, as values[block, field and shell, point].

    A row of `terms` has the first fields of sides 1 and 3, their number, and side 2's field.
    A row of `tiles` has shell i, the first of four l, the first j, the number of j, and a place.
    """
    n_strips, n_fields, n_rows, n, _ = halfway.shape
    n_blocks, per_block, width = values.shape
    per_field = (per_block - PAIRS) // n_fields
    n_z = z_waves.shape[3]
    index = np.arange(z_waves.shape[1]).astype(np.int32) * np.int32(n * n_z)
    arrays = z_waves, halfway, values, index
    for strip in range(n_strips):
        for field in range(n_fields):
            for shell in range(len(first_row) - 1):
                n_pairs = (first_row[shell + 1] - first_row[shell]) // 2
                numbers = n_pairs, n_z, 1, n * LANES, LANES, width // Z_ROWS, LANES
                source = ((strip * n_fields + field) * n_rows + first_row[shell]) * n * LANES
                for block in range(n_blocks):
                    waves = (parities[field] & 1) * z_waves[0].size + Z_ROWS * block
                    target = (block * per_block + field * per_field + shell) * width
                    if n == 1:
                        loops.mirrored_along_z(arrays, (waves, source, target, 0), numbers)
                    else:
                        loops.along_z(arrays, (waves, source, target, 0), numbers)

        for block in range(n_blocks):
            for term in range(len(terms)):
                start = block * per_block
                one = start + terms[term, 0] * per_field
                three = start + terms[term, 1] * per_field
                two = start + terms[term, 3] * per_field
                sizes = terms[term, 2], per_field * width, width
                made_i = -1
                made_l = -1
                for tile in range(len(tiles)):
                    i, first_l, first_j, n_j, place = tiles[tile]
                    if first_l != made_l or i >= made_i + FIRST_SIDES:
                        made_i = i
                        made_l = first_l
                        rows = (one + i) * width, (three + first_l) * width, 0
                        loops.products((values, values, products), rows, sizes)
                    row = (two + first_j) * width
                    offset = (i - made_i) * PAIRS * width
                    place += term * sums.shape[1]
                    simd.dot_rows(values, row, n_j, products, offset, width, sums, place)
