"""f_NL: in boxes, in a survey's mocks, in forecasts, and in BOSS.

python benchmarks/primordial.py box
python benchmarks/primordial.py make|fits FOLDER LINEAR_POWER_TABLE
python benchmarks/primordial.py long_waves LINEAR_POWER_TABLE
python benchmarks/primordial.py forecasts
python benchmarks/primordial.py boss|orthogonal|step SAMPLES.yaml
"""

import sys
from pathlib import Path

import numpy as np
from common import seconds
from gravity_surveys import only_binning

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
import caps
import f_nl_fields

import bispoles
from bispoles import Likelihood, theory
from bispoles.likelihood.sample_files import read_samples
from bispoles.public.fitted_files import open_sample
from bispoles.theory.lagrangian import Tracer
from bispoles.theory.primordial import F_NL

LIMITS = (115, 255), (0, 55), (1200, 1750)  # as BOSS's northern cap: 2.4 (Gpc/h)³
N_GALAXIES = 550_000
BINS = {"power_edges": np.linspace(0.005, 0.1, 20), "k_edges": np.linspace(0.01, 0.08, 8)}
PRIMORDIAL = theory.Primordial(2.2e-9, 0.96, 0.7)
TRACER = {"growth_rate": 0.75, "b1": 2.0, "b2": 0.0}
# As in the published fits, the cosmology is fixed and the biases are free.
PRIORS = {"amplitude": 1, "growth_rate": 0.75, "q_par": 1, "q_perp": 1, "f_nl_local": "free"}
PLANCK = {"omega_cdm": 0.12, "h": 0.6736, "log_a": 3.044}
LOCAL = {"f_nl_local": "free"}
OTHERS = {"f_nl_equilateral": "free", "f_nl_orthogonal": "free"}


def box(n_seeds=100, n_grid=48, size=1000):
    estimator = f_nl_fields.estimator_of(n_grid, size, np.linspace(0.01, 0.07, 7), lmax=6)
    for name in f_nl_fields.STEPS:
        result, changes = f_nl_fields.measured_change(name, estimator, n_grid, size, int(n_seeds))
        right = f_nl_fields.predicted_change(name, result)
        table = result.to_frame()
        by_multipole = [
            f_nl_fields.rms_delta(changes[:, rows], right[rows])
            for rows in table.groupby(["ell", "m"]).indices.values()
        ]
        weights = (table["ell"] == 0) * np.nan_to_num(right / changes.var(axis=0))
        amplitudes = np.nan_to_num(changes) @ weights / (np.nan_to_num(right) @ weights)
        print(
            f"{name}: {len(table)} rows, rms Δ {f_nl_fields.rms_delta(changes, right):.2f}, from "
            f"{min(by_multipole):.2f} to {max(by_multipole):.2f} by multipole; the monopole is "
            f"{amplitudes.mean():.3f} ± {amplitudes.std() / len(changes) ** 0.5:.3f} of its model"
        )
        for term, wrong in f_nl_fields.wrong_changes(name, result).items():
            print(f"  without {term}: {f_nl_fields.rms_delta(changes, wrong):.2f}", flush=True)


def survey(limits=LIMITS, n=N_GALAXIES, n_grid=192, **bins):
    """An unclustered one, which gives the mocks their bins and shot noise; and its randoms."""
    randoms = caps.points(4 * n, n, limits, 1)
    options = {"n_grid": n_grid, "lmax": 2, "mmax": 0, "quiet": True} | BINS | bins
    result = bispoles.measure(caps.points(n, n, limits, 2), randoms=randoms, **options)
    return result, randoms


def make(folder, table, n=650):
    folder = Path(folder)
    folder.mkdir(exist_ok=True)
    result, randoms = survey()
    bispoles.Window(result, randoms).save(folder / "window.h5")
    model = TRACER | {"linear_power": table, "primordial": PRIMORDIAL}
    for f_nl in (100, 0):
        output = folder / f"{f_nl}.h5"
        bispoles.simulate(result, randoms, int(n), f_nl_local=f_nl, output=output, **model)


def fits(folder, table, n=200):
    """Pulls of single mocks. Each is fitted with the sample covariance of the others."""
    window = bispoles.load(Path(folder) / "window.h5")
    for f_nl in (0, 100):
        mocks = bispoles.load(Path(folder) / f"{f_nl}.h5")
        model = theory.Galaxies(table, 1 / mocks.power["P_shot"].mean(), PRIMORDIAL)
        vector = mocks.vector()
        for case, seen in {"with the window": window, "without": only_binning(window)}.items():
            likelihood = Likelihood(vector, mocks, model, seen, PRIORS)
            best = likelihood.maximise()
            each = likelihood.fit_each(vector.realizations[: int(n)], {"f_nl_local": f_nl})
            values = each["f_nl_local"]
            pulls = each["pull_f_nl_local"]
            print(
                f"f_NL = {f_nl}, {case}: {values.mean():.1f} ± {values.std():.1f}; pulls "
                f"{pulls.mean():+.2f} ± {pulls.std():.2f}; the mean of all gives "
                f"{best.values['f_nl_local']:.1f} ± {best.errors['f_nl_local']:.1f}",
                flush=True,
            )


def long_waves(table, n=600):
    """What wide angles and the radial constraint do to P's lowest shells, and to f_NL."""
    linear = theory.read_power_table(table, "h/Mpc", "Mpc/h")
    for distances, step in {(1200, 1750): 0.004, (100, 600): 0.008}.items():
        edges = step * np.arange(0.5, 7)
        limits = (*LIMITS[:2], distances)
        result, randoms = survey(limits, 200_000, 48, power_edges=edges, k_edges=edges[1:3])
        window = bispoles.Window(result, randoms, progress=False)
        for f_nl in (0, 100):
            model = TRACER | {"linear_power": linear, "primordial": PRIMORDIAL, "f_nl_local": f_nl}
            options = {"radial_constraint": True, "full_resolution": True}
            mocks = bispoles.simulate(result, randoms, int(n), **model, **options)
            vector = mocks.vector(k_range=(0, 0))

            def seen(f_nl, radial=None, vector=vector, window=window):
                tracer = Tracer.of(TRACER | {"f_nl_local": f_nl}, PRIMORDIAL)
                return vector.model(window, power=tracer.kaiser(linear), radial=radial)

            # The amplitudes of P_0 and of P_2 are free.
            ell = vector.labels["ell"].to_numpy()
            slope = (seen(f_nl + 1) - seen(f_nl - 1)) / 2
            slopes = np.array([slope, seen(f_nl) * (ell == 0), seen(f_nl) * (ell == 2)])
            inverse = vector.inverse_covariance("sample")
            covariance = np.linalg.inv(slopes @ inverse @ slopes.T)
            error = covariance[0, 0] ** 0.5
            changes = {
                "radial": seen(f_nl, mocks) - seen(f_nl),
                "wide angles": vector.values - seen(f_nl, mocks),
            }
            for name, change in changes.items():
                shift = (covariance @ slopes @ inverse @ change)[0]
                lowest = change / vector.realizations.std(axis=0)
                print(
                    f"{distances}, f_NL = {f_nl} ± {error:.0f}, {name}: {shift / error:+.2f} σ; "
                    f"the lowest P_0, P_2 and P_4: {lowest[:: len(edges) - 1].round(2)} σ",
                    flush=True,
                )


def forecasts():
    """One f_NL at a time, for 10 (Gpc/h)³ at z = 0.8. The cosmology is fixed."""
    model = theory.Galaxies(theory.Cosmology(redshift=0.8), density=5e-4)
    power = {"volume": 1e10, "power_edges": np.linspace(0.005, 0.2, 40)}
    both = power | {"k_edges": np.linspace(0.01, 0.08, 8)}
    cases = {"P": power, "B_0": both | {"lmax": 0}, "m = 0": both | {"mmax": 0}, "every m": both}
    for name in F_NL:
        priors = PLANCK | {"omega_b": 0.02237, name: "free"}
        errors = {
            case: Likelihood.forecast(model, {"b1": 2}, priors=priors, **bins).maximise().errors
            for case, bins in cases.items()
            if name == "f_nl_local" or case != "P"
        }
        print(name, {case: round(of_fit[name], 1) for case, of_fit in errors.items()}, flush=True)


def open_boss(path):
    listed = read_samples(Path(path)).samples
    return {name: (open_sample(options), options) for name, options in listed.items()}


def joint_fit(opened, priors, rows="ell >= 0"):
    """`rows` is a condition on those of B."""
    singles = {}
    for name, (sample, options) in opened.items():
        labels = sample.vector.labels
        singles[name] = Likelihood(
            sample.vector.select((labels["statistic"] == "P") | labels.eval(rows)),
            options.covariance,
            sample.model,
            priors=options.priors | priors,
            covariance_mocks=int(options.covariance_mocks),
        )
    return Likelihood.joint(singles)


def report(case, likelihood):
    best = likelihood.maximise()
    names = [name for name in F_NL if name in likelihood.names]
    values = (f"{name} {best.values[name]:.0f} ± {best.errors[name]:.0f}" for name in names)
    print(f"{case}: {', '.join(values)}; χ² {best.chi2:.0f} for {best.dof}", flush=True)


def boss(path):
    opened = open_boss(path)
    report("P", joint_fit(opened, PLANCK | LOCAL, "ell < 0"))
    for case, rows in {"P and B_0": "ell == 0", "P and B": "ell >= 0"}.items():
        for priors in (LOCAL, OTHERS):
            report(case, joint_fit(opened, PLANCK | priors, rows))
    report("all three", joint_fit(opened, PLANCK | LOCAL | OTHERS))


def orthogonal(path):
    """The published fit's choices, added one by one."""
    opened = open_boss(path)
    narrow = {"b2": (0, 1), "b_tidal": (0, 1), "c1": (0, 55), "noise_b": (1, 1), "noise_b0": (1, 1)}
    report("B_0", joint_fit(opened, PLANCK | OTHERS, "ell == 0"))
    report("and the cosmology free", joint_fit(opened, OTHERS, "ell == 0"))
    report("and narrower priors", joint_fit(opened, OTHERS | narrow, "ell == 0"))
    report("B_0 with k3 > 0.02", joint_fit(opened, PLANCK | OTHERS, "ell == 0 and k3 > 0.02"))


def step(path):
    opened = open_boss(path)
    likelihoods = {
        "without f_NL": joint_fit(opened, {}),
        "local": joint_fit(opened, LOCAL),
        "all three": joint_fit(opened, LOCAL | OTHERS),
    }
    bests = {case: likelihood.maximise() for case, likelihood in likelihoods.items()}
    for case, likelihood in likelihoods.items():
        point = [bests[case].values[name] for name in likelihood.names]

        def steps(likelihood=likelihood, point=point):
            for _ in range(1000):
                likelihood(point)

        print(f"{case}: {min(seconds(steps) for _ in range(3)):.2f} ms a step", flush=True)


if __name__ == "__main__":
    globals()[sys.argv[1]](*sys.argv[2:])
