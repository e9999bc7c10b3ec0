"""What the tests share."""

import os
import re
import subprocess
import sys
from collections import Counter
from pathlib import Path

import numpy as np
import pandas as pd

ROOT = Path(__file__).parents[1]
DATA = ROOT / "tests" / "data"
EXACT = ["ell", "m", "k1_bin", "mu_bin", "t_bin", "n_triangles"]
SHELL_EXACT = ["ell", "m", "k1_bin", "k2_bin", "k3_bin", "n_triplets"]
SMALL = {"k1_edges": [0.1, 0.2, 0.25], "shape_bins": 2, "lmax": 2}  # for 12³ in a box of 100
TINY_RUN = [
    "name=tiny", "n_grid=16", "n_realizations=2", "k1_edges=[2.0,3.5]", "shape_bins=2", "lmax=2",
    "runtime_grids=[]",
]  # fmt: skip


def skewed_field(shape, seed=0):
    noise = np.random.default_rng(seed).standard_normal(shape)
    return noise + 0.4 * noise * np.roll(noise, 1, axis=2) + 0.3 * noise**2


def frame(result):
    return result if isinstance(result, pd.DataFrame) else result.to_frame()


def largest(values):
    """The largest size. Unlike pandas' own, it is NaN if any value is."""
    return np.abs(np.asarray(values)).max()


def assert_same(found, expected, tolerance, column="B"):
    """Counts exactly, and values to `tolerance` of each multipole's largest."""
    found, expected = frame(found), frame(expected)
    exact, means = (
        (SHELL_EXACT, ["k1", "k2", "k3"]) if "k2" in expected else (EXACT, ["k1", "mu", "t"])
    )
    np.testing.assert_array_equal(found[exact], expected[exact])
    np.testing.assert_allclose(found[means], expected[means], rtol=1e-7)
    if "sine" in expected:
        np.testing.assert_allclose(found["sine"], expected["sine"], rtol=1e-7, atol=1e-7)
    np.testing.assert_array_equal(found[column].isna(), expected[column].isna())
    size = expected[column].abs()
    assert size.max() > 0
    # A multipole that a symmetry sets to zero is judged against the others.
    scale = size.groupby([expected["ell"], expected["m"]]).transform("max")
    scale = scale.where(scale > 1e-6 * size.median(), size.max())
    assert (
        largest((found[column] - expected[column])[size.notna()] / scale[size.notna()]) <= tolerance
    )


def run(*command, cwd=None, check=True, env=None, **options):
    done = subprocess.run(
        list(map(str, command)),
        cwd=cwd,
        capture_output=True,
        text=True,
        env=os.environ | (env or {}),
        **options,
    )
    assert not check or done.returncode == 0, done.stdout[-3000:] + done.stderr[-3000:]
    return done


def snakemake_command(*arguments, config=()):
    settings = ["--config", *TINY_RUN, *config] if config is not None else []
    return [sys.executable, "-m", "snakemake", *map(str, arguments), *settings]


def snakemake(folder, *arguments, config=(), check=True):
    command = snakemake_command(*arguments, "--cores", "2", config=config)
    return run(*command, cwd=folder, check=check)


def jobs_in(dry_run):
    """How many jobs of each rule a dry run lists."""
    return dict(Counter(re.findall(r"^ *(?:local)?rule (\w+):", dry_run.stdout, re.M)))


def planned(folder, *config, target="results/tiny/multipoles.csv"):
    """The jobs that a tiny run would start, but for those that only write settings."""
    jobs = jobs_in(snakemake(folder, target, "--dry-run", config=config))
    return {rule: count for rule, count in jobs.items() if rule != "settings"}
