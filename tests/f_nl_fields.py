"""The change of B with f_NL in boxes with gravity, and its prediction. A benchmark shares it."""

from dataclasses import replace

import numpy as np

import bispoles
from bispoles import theory
from bispoles.core.compute.parallel import Workers
from bispoles.paper.fields import field_of
from bispoles.paper.gravity_field import tracer_of
from bispoles.theory import models

# Both spectra are about 1/300 of the real ones, so that tree level holds.
POWER = theory.PowerLaw(-1, 1)
KEYS = {"b1": 2, "b2": -0.5, "growth_rate": 0.75, "paired": True}
KEYS |= {"a_s": 7e-12, "n_s": 0.965, "little_h": 0.67}
STEPS = {"f_nl_local": 300, "f_nl_equilateral": 1000, "f_nl_orthogonal_cmb": 300}


def measured_change(name, estimator, n_grid, box, n_seeds, threads=1):
    """A result, and [seed, row]: B of the pair with +f_NL less that of the pair with -f_NL."""
    workers = Workers(threads, progress=False)
    changes = 0
    for sign in (1, -1):
        field = field_of(KEYS | {name: sign * STEPS[name]}, POWER)
        results = [
            estimator.measure(field.realization(n_grid, box, 1, number, "z", workers))
            for number in range(2 * n_seeds)
        ]
        values = np.array([result.to_frame()["B"] for result in results])
        changes = changes + sign * (values[::2] + values[1::2]) / 2
    return results[0], changes


def predicted_change(name, result, **biases):
    high, low = (
        replace(tracer_of(KEYS | {name: sign * STEPS[name]}).tree_level(POWER), **biases)
        for sign in (1, -1)
    )
    return theory.discrete(lambda *sides: high(*sides) - low(*sides), result)["B"].to_numpy()


def wrong_changes(name, result):
    """The predictions that each lack one term."""
    wrong = {}
    if name == "f_nl_local":
        b_phi_delta = models.local_biases(KEYS | {name: 1})["f_nl_b_phi_delta"]
        wrong["b_phi"] = predicted_change(name, result, b_phi=0, b_phi_delta=b_phi_delta)
        wrong["b_phi_delta"] = predicted_change(name, result, b_phi_delta=0)
    template = models.potential_bispectrum
    models.potential_bispectrum = lambda potentials, values: 0
    try:
        wrong["the template"] = predicted_change(name, result)
    finally:
        models.potential_bispectrum = template
    return wrong


def rms_delta(changes, predicted):
    errors = changes.std(axis=0, ddof=1) / np.sqrt(len(changes))
    has_noise = errors > 1e-6 * np.nanmedian(errors)  # a symmetry makes some rows 0
    return np.sqrt(np.mean(((changes.mean(axis=0) - predicted) / errors)[has_noise] ** 2))


def estimator_of(n_grid, box, k_edges, lmax, threads=1):
    return bispoles.Estimator(n_grid, box, k_edges=k_edges, lmax=lmax, threads=threads, quiet=True)
