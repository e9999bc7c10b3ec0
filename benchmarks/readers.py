"""Reading catalogues: text beside pandas, and how time and memory grow with the rows.

python benchmarks/readers.py
"""

import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
from astropy.table import Table
from common import seconds

import bispoles

PASS = """
import re, sys, time, bispoles
points = bispoles.read(sys.argv[1], n_grid=8).points
start = time.perf_counter()
sum(1 for _ in points.chunks(False))
peak = int(re.search(r"VmHWM:\\s*(\\d+)", open("/proc/self/status").read())[1])
print(f"{time.perf_counter() - start:.3f} s, {peak / 1e3:.0f} MB", end="")
"""
WRITERS = {
    "csv": lambda frame, path: frame.to_csv(path, index=False, float_format="%.6f"),
    "fits": lambda frame, path: Table.from_pandas(frame).write(path, overwrite=True),
    "parquet": lambda frame, path: frame.to_parquet(path),
    "npz": lambda frame, path: np.savez_compressed(path, pos=frame[["x", "y", "z"]]),
}


def rows(n):
    values = np.random.default_rng(0).uniform(0, 1000, (n, 3))
    return pd.DataFrame(values, columns=["x", "y", "z"]).assign(kind="central")


def read_all(path):
    return sum(1 for _ in bispoles.read(path, n_grid=8).points.chunks(False))


with tempfile.TemporaryDirectory() as folder:
    path = Path(folder, "labels")
    for layout in ({}, {"sep": " "}, {"sep": ";", "decimal": ","}):
        rows(10**6).round(6).to_csv(path, index=False, **layout)
        ours = min(seconds(lambda: read_all(path)) for _ in range(3))
        theirs = min(seconds(lambda: pd.read_csv(path, **layout)) for _ in range(3))  # noqa: B023
        print(f"1e6 rows with labels {layout}: {ours:.2f} s, {ours / theirs:.1f} times pandas")
    for suffix, write in WRITERS.items():
        for n in (500_000, 5_000_000):
            write(rows(n), path := Path(folder, f"points.{suffix}"))
            used = subprocess.check_output([sys.executable, "-c", PASS, path], text=True)
            print(f"{suffix}, {n:.0e} rows: {used}")
