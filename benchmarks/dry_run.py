"""What `bispoles measure --dry-run` foretells, against what the run takes.

python benchmarks/dry_run.py [WORD]    only the cases that hold this word, if one is given
"""

import os
import re
import subprocess
import sys
import tempfile
import time

MAKE = """
import numpy as np
rng = np.random.default_rng(0)
for n in (128, 192, 256, 384):
    np.save(f"{n}.npy", rng.standard_normal((n, n, n), dtype="f4"))
np.save("points.npy", rng.uniform(0, 1000, (10**7, 3)))
"""
TRIPOLAR = "--diagonal --observer 0 0 0"


def edges(top, n):
    return " ".join(f"{top * i / (n - 1):.4f}" for i in range(n))


CASES = [
    "128.npy",
    "192.npy",
    "256.npy --threads 2",
    "192.npy --wedge 0.5",
    "384.npy --k1-edges 0.43 0.473",
    "points.npy --n-grid 192",
    "128.npy --binning shells",
    "192.npy --binning shells --mmax 0",
    "192.npy --binning shells --threads 2",
    "384.npy --binning shells --lmax 0",
    "192.npy --binning shells --mmax 0 --observer 0 0 0",
    "points.npy --binning shells --n-grid 128",
    f"192.npy {TRIPOLAR} --k-edges {edges(0.29, 24)}",
    f"256.npy {TRIPOLAR} --k-edges {edges(0.38, 31)} --threads 2",
    f"384.npy {TRIPOLAR} --k-edges {edges(0.576, 41)}",
    f"points.npy --n-grid 256 {TRIPOLAR} --k-edges {edges(0.3, 21)}",
]

with tempfile.TemporaryDirectory() as folder:
    os.chdir(folder)
    subprocess.check_call([sys.executable, "-c", MAKE])  # a child inherits its parent's peak
    for case in CASES:
        if not all(word in case for word in sys.argv[1:]):
            continue
        flags = f"--threads 1 --box-size 1000 -q -o out.h5 {case}".split()
        command = [sys.executable, "-m", "bispoles", "measure", *flags]
        foretold = subprocess.check_output([*command, "--dry-run"], text=True)
        memory, seconds = map(float, re.findall(r"(?:memory +up to|time +about) (\S+)", foretold))
        start = time.perf_counter()
        _, status, usage = os.wait4(subprocess.Popen(command).pid, 0)
        spent, peak = time.perf_counter() - start, usage.ru_maxrss * 1024 / 1e9
        assert status == 0
        print(
            f"{case:52.52} {seconds:3.0f} s for {spent:4.1f} ({seconds / spent:.2f}), "
            f"{memory:.2f} GB for {peak:.2f}",
            flush=True,
        )
