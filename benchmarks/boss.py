"""The four patches of BOSS: what B adds to P, the quick path's error, and the times.

python benchmarks/boss.py adds|prototype|chain SAMPLES.yaml

The file is config/samples/boss.yaml, beside the tables that docs/guides/cosmology.md describes.
"""

import sys
import time
from pathlib import Path

from common import seconds

from bispoles import Likelihood
from bispoles.likelihood.sample_files import read_samples
from bispoles.public.fitted_files import open_sample, open_samples


def report(name, likelihood):
    best = likelihood.maximise()
    shown = ("Omega_m", "H0", "sigma8", "ngc_z3.b1", "ngc_z3.b2", "ngc_z3.b_tidal")
    values = (f"{key} {best.values[key]:.4g} ± {best.errors[key]:.2g}" for key in shown)
    print(f"{name}: {', '.join(values)}; χ² {best.chi2:.0f}; {likelihood}"[:200], flush=True)


def adds(listed):
    opened = {name: (open_sample(one), one) for name, one in listed.samples.items()}
    for name, highest in {"P": -1, "P and B_0": 0, "P, B_0, B_2 and B_4": 4}.items():
        singles = {}
        for key, (sample, options) in opened.items():
            labels = sample.vector.labels
            singles[key] = Likelihood(
                sample.vector.select((labels["statistic"] == "P") | (labels["ell"] <= highest)),
                options.covariance,
                sample.model,
                priors=options.priors,
                covariance_mocks=int(options.covariance_mocks),
            )
        report(name, Likelihood.joint(singles))


def prototype(listed):
    report("without noise_p4", open_samples(listed, {"priors": {"noise_p4": 0}}))


def chain(listed):
    start = time.perf_counter()
    likelihood = open_samples(listed, {})
    best = likelihood.maximise()
    print(f"set-up and best fit: {time.perf_counter() - start:.0f} s")
    values = {name: best.values[name] for name in likelihood.names}
    print(f"a step: {seconds(lambda: [likelihood(values) for _ in range(1000)]):.2f} ms")
    found = likelihood.sample()
    print(f"{found} after {time.perf_counter() - start:.0f} s")
    solved = likelihood._solved
    points = found.samples[likelihood.names].sample(20, random_state=1).to_numpy()
    misses = [solved.approximation.miss(solved.marginal, [point]) for point in points]
    print(f"Over 20 samples the quick path misses by at most {max(misses):.3f} σ.")


if __name__ == "__main__":
    globals()[sys.argv[1]](read_samples(Path(sys.argv[2])))
