"""Damaged files give a result or a clear error. FUZZ_ROUNDS sets how many are tried of each."""

import os
import resource

import numpy as np
import psutil
import pytest
from formats import CATALOGUES, GRIDS
from helpers import ROOT
from samples import GOOD_FILES, WRITERS, write_snapshot

import bispoles
from bispoles import BispolesError, theory
from bispoles.core.compute.parallel import Workers
from bispoles.estimators.rings.layout import Layout
from bispoles.estimators.rings.settings import resolve
from bispoles.workflow.config import load_config

ROUNDS = int(os.environ.get("FUZZ_ROUNDS", 60))
TOKENS = [b"\xff\xff\xff\x7f", b"\0\0\0\0", b'"', b",", b";", b"\n", b"#", b"-", b"e999", b"nan",
          b"(", b"[", b"{", b":", b"*a", b"\xff\xfe", b"9" * 30]  # fmt: skip


def damage(content, rng):
    content = bytearray(content)
    for _ in range(rng.integers(1, 4)):
        # Headers are at the start, and an archive's at the end.
        reach = rng.choice([16, 160, 2000, len(content)])
        at = int(rng.integers(min(reach, len(content)) + 1))
        at = at if rng.random() < 0.8 else len(content) - at
        token = TOKENS[rng.integers(len(TOKENS))]
        match rng.integers(8):
            case 0:
                del content[at:]
            case 1:
                del content[at : at + rng.integers(1, 20)]
            case 2:
                content[at:at] = token
            case 3 | 4:
                content[at : at + len(token)] = token
            case _:
                content[at : at + 1] = rng.bytes(1)
    return content


def fuzz(path, read):
    original, rng, refused = path.read_bytes(), np.random.default_rng(0), 0
    read()
    for _ in range(ROUNDS):
        path.unlink()
        path.write_bytes(damage(original, rng))
        try:
            read()
        except BispolesError as error:
            assert str(error).count("\n") == 0
            refused += 1
    assert refused > 0


def read_modes(path, **options):
    field = bispoles.read(path, **options)
    layout = Layout(resolve(field.shape, 100, lmax=0))
    modes = field.spectrum(layout, Workers(quiet=True)).modes
    assert np.isfinite(modes.values).all() and np.isfinite(modes.scale)


@pytest.mark.parametrize("kind", GOOD_FILES)
def test_grid_readers(tmp_path, kind):
    content, options = GOOD_FILES[kind]
    (path := tmp_path / "field").write_bytes(content)
    fuzz(path, lambda: read_modes(path, **options))


@pytest.mark.parametrize("kind", WRITERS)
def test_catalogue_readers(tmp_path, kind):
    WRITERS[kind](path := tmp_path / "points")
    fuzz(path, lambda: read_modes(path, n_grid=8, velocity_factor=0.01))


@pytest.mark.parametrize("kind", [*CATALOGUES, *(f"grid: {kind}" for kind in GRIDS)])
def test_other_codes_formats(tmp_path, kind, memory_cap):
    is_grid = kind.startswith("grid: ")
    path, options = (GRIDS[kind[6:]] if is_grid else CATALOGUES[kind])(tmp_path)
    fuzz(path, lambda: read_modes(path, **options | ({} if is_grid else {"n_grid": 8})))


@pytest.fixture
def memory_cap():
    """A size that damage made up must be refused, not allocated."""
    limits = resource.getrlimit(resource.RLIMIT_AS)
    resource.setrlimit(resource.RLIMIT_AS, (psutil.Process().memory_info().vms + 2**31, limits[1]))
    yield
    resource.setrlimit(resource.RLIMIT_AS, limits)


def test_snapshot_reader(tmp_path):
    path = write_snapshot(tmp_path)
    options = {"position_scale": 1e-3, "length_unit": "Mpc/h", "velocity_factor": "header"}
    fuzz(path, lambda: read_modes(path, n_grid=8, **options))


def test_power_table_reader(tmp_path):
    k = np.geomspace(1e-3, 1, 9)
    np.savetxt(path := tmp_path / "pk", np.column_stack([k, 1 / k]), header="k (h/Mpc) P")
    fuzz(path, lambda: theory.read_power_table(path, "h/Mpc", "Mpc/h"))


def test_config_reader(tmp_path):
    (path := tmp_path / "config.yaml").write_bytes((ROOT / "config" / "quick.yaml").read_bytes())
    fuzz(path, lambda: load_config([path], {}, ROOT / "workflow/schemas/config.schema.yaml"))


@pytest.mark.parametrize("suffix", ["csv", "h5"])
def test_result_readers(tmp_path, suffix):
    field = np.random.default_rng(0).normal(size=(8, 8, 8))
    bispoles.measure(field, 100, lmax=0, shape_bins=2).save(path := tmp_path / f"result.{suffix}")
    fuzz(path, lambda: bispoles.load(path))
