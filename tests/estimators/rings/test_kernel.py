"""Step II's blocks, shards and vector code."""

import sys

import numpy as np
import pytest
from helpers import assert_same, run, skewed_field

import bispoles
from bispoles.core.compute.parallel import Workers
from bispoles.estimators.binnings import ModeSummary
from bispoles.estimators.rings import costs, steps
from bispoles.estimators.rings.files import read_store
from bispoles.estimators.rings.geometry import Geometry
from bispoles.estimators.rings.layout import Layout
from bispoles.estimators.rings.settings import resolve
from bispoles.workflow import open_stages, write_geometry


def test_a_tight_budget_gives_the_same_result():
    field, settings = skewed_field((96, 90, 40)), {"shape_bins": 3, "lmax": 3, "odd": True}
    settings |= {"box_size": [100, 110, 45], "precision": "double"}
    layout = Layout(resolve(field.shape, **settings))
    fixed = costs.working_bytes(layout, 1) + layout.modes_bytes
    budget = (fixed + layout.store_bytes / 3) / 1e9
    plan = costs.make_plan(layout, 1, budget)
    assert len(plan.passes) >= 3
    assert plan.peak_bytes <= budget * 1e9
    blocked = bispoles.measure(field, memory_gb=budget, threads=1, **settings)
    for column in ("B", "sigma_gaussian"):
        assert_same(blocked, bispoles.measure(field, **settings), 1e-9, column)


def test_shards_add_up():
    workers, layout = Workers(), Layout(resolve(96, 100, lmax=2))
    geometry = Geometry.build(layout, workers)
    spectrum = bispoles.read(skewed_field((96, 96, 96))).spectrum(layout, workers)
    summary = ModeSummary(1.0, np.empty(0), None, {})

    def moments(shard):
        store = steps.step_one(layout, [spectrum.modes.values], [layout.slabs], workers)
        return steps.step_two(geometry, store, summary, workers, shard=shard)["moments"]

    whole, parts = moments((0, 1)), [moments((i, 3)) for i in range(3)]
    assert all(part.any() for part in parts)
    np.testing.assert_allclose(sum(parts), whole, rtol=0, atol=1e-12 * abs(whole).max())


def test_a_store_on_disk_is_the_store_in_memory(tmp_path, monkeypatch):
    np.save(tmp_path / "field.npy", field := skewed_field((48, 48, 48)))
    write_geometry(tmp_path / "geometry.h5", [48], [100.0], lmax=0)
    stages = open_stages(tmp_path / "geometry.h5", threads=2)
    stages.step_one(bispoles.read(tmp_path / "field.npy"), tmp_path / "store.h5")
    layout = stages.geometry.layout
    modes = bispoles.read(field).spectrum(layout, Workers()).modes.values
    (parts,) = steps.step_one(layout, [modes], [layout.slabs], Workers())

    def stored():
        passes = list(read_store(tmp_path / "store.h5", layout.store_bytes / 3))
        assert len(passes) >= 3
        return np.concatenate([blocks.ravel() for own in passes for _, blocks in own])

    def refuse(*_):
        raise OSError("this file system maps no files")

    expected = np.concatenate([blocks.ravel() for _, blocks in parts])
    np.testing.assert_array_equal(stored(), expected)
    monkeypatch.setattr(np, "memmap", refuse)
    np.testing.assert_array_equal(stored(), expected)


def test_the_papers_bin_holds_the_known_number_of_triangles():
    layout = Layout(resolve(384, 215, k1_edges=[2.0, 2.2]))
    geometry = Geometry.build(layout, Workers())
    total = sum(geometry.cells(batch)["n_triangles"].sum() for batch in layout.batches)
    assert total == pytest.approx(1.119e11, rel=5e-4)


CHECK_KERNEL = """
import sys, numba, numpy as np
from bispoles.estimators.rings import cell_sums
from bispoles.core.compute import simd
from bispoles.estimators.rings import tiles
if len(sys.argv) > 1:
    simd._vector_bytes = lambda context: int(sys.argv[1])
kernel = numba.njit(cell_sums._sum_tiles.py_func)
rng = np.random.default_rng(0)
for dtype in ("f4", "f8"):
    blocks = rng.standard_normal((2, 14, 3, 2, 16)).astype(dtype)
    d = (blocks[..., 0, :] + 1j * blocks[..., 1, :]).swapaxes(0, 1).reshape(14, -1)
    tile = np.zeros(1, tiles.TILE)
    tile["left"], tile["right"], tile["n_pairs"], tile["first"] = range(4), range(4, 8), 4, 8
    for tile["n_rows"] in (1, 5):
        n, sums = tile["n_rows"][0], np.zeros(20)
        kernel(blocks.reshape(2, 14, 96), tile, False, np.zeros(8 * 48, dtype), sums)
        expected = (d[8 : 8 + n].conj() @ (d[:4] * d[4:8]).T).real.ravel()
        assert np.allclose(sums[: 4 * n], expected, atol=1e-3)
print(kernel.inspect_asm(kernel.signatures[0]))
"""


@pytest.mark.parametrize("vector_bytes", [16, 64])
def test_other_vector_widths_give_the_same_sums(vector_bytes):
    assert "sum_tiles" in run(sys.executable, "-c", CHECK_KERNEL, vector_bytes).stdout


def test_the_kernel_is_vectorised_with_avx2_alone():
    from llvmlite import binding

    if not binding.get_host_cpu_features().get("avx2"):
        pytest.skip("this CPU cannot run AVX2")
    cpu = {"NUMBA_CPU_NAME": "haswell", "NUMBA_CPU_FEATURES": "+avx,+avx2,+fma"}
    lines = run(sys.executable, "-c", CHECK_KERNEL, env=cpu).stdout.splitlines()
    fused = [line for line in lines if line.strip().startswith(("vfm", "vfnm"))]
    assert len(fused) >= 24
    assert all("ps" in line.split()[0] and "ymm" in line for line in fused)


def test_kernels_compile_where_no_cache_can_be_written(tmp_path):
    """Numba finds no folder when the source's, and the user's, cannot be made."""
    (tmp_path / "__pycache__").touch()
    (tmp_path / "module.py").write_text(
        "from bispoles.core.compute.compiled import kernel\n"
        "@kernel\ndef twice(x):\n    return 2 * x\n"
    )
    blocked = str(tmp_path / "__pycache__" / "below_a_file")
    env = {"HOME": blocked, "XDG_CACHE_HOME": blocked, "NUMBA_CACHE_DIR": ""}
    done = run(
        sys.executable, "-c", "import module; print(module.twice(21))", cwd=tmp_path, env=env
    )
    assert done.stdout == "42\n"
