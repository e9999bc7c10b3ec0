"""Whether results are independent draws of one measurement.

`stack`, the workflow's ensemble and a fit's mocks all ask here. Beyond what `likeness.py` compares,
draws have the same shot noise, come from the same test field if from any, and never repeat.
"""

import math
from collections.abc import Collection, Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from bispoles.core.errors import BispolesError
from bispoles.core.io.messages import log
from bispoles.results.likeness import (
    DENSITY_TOLERANCE,
    SIGNIFICANCE,
    TEST_FIELD,
    Difference,
    first_difference,
    in_survey,
)
from bispoles.results.record import draws_of
from bispoles.results.table import ResultData

# Factors on the errors of B, which grow as the power 3/2 of P with its shot noise.
NOTICEABLE_ERRORS = 1.05
WRONG_ERRORS = 1.5
FAR_APART = 0.1  # in P with its shot noise; the errors of B are then 15% off
SAME_VALUES = 1e-4  # a copy in single precision, or with its points in another order, is this near


class Ensemble:
    """Takes the members of an ensemble one by one, and refuses any that does not belong."""

    def __init__(self, remedy: str, ignored: Collection[str] = ()) -> None:
        self._remedy = remedy
        self._ignored = ignored
        self._first: tuple[str, ResultData] | None = None
        self._has_warned = False
        self._drawn: dict[tuple[int, ...], str] = {}  # the member that used these random numbers

    def admit(self, name: str, result: ResultData) -> None:
        self._first = self._first or (name, result)
        first_name, first = self._first
        names = f"{first_name} and {name}"
        difference = as_realizations(first, result, self._ignored)
        noises = _shot_noise(first), _shot_noise(result)
        if difference is None and min(noises) == 0 < max(noises):  # a grid beside a catalogue
            difference = Difference("the shot noise that was subtracted", *noises)
        if difference:
            raise BispolesError(f"{names} differ in {difference}; {self._remedy}")
        self._has_warned = self._has_warned or warn_of_shot_noise(first, result, names)
        draws = draws_of(result.about)
        for draw in draws & self._drawn.keys():
            raise BispolesError(
                f"{name} repeats the random numbers of {self._drawn[draw]}, which has the seed "
                f"{draw[0]} too; name each once, or simulate with another seed."
            )
        self._drawn |= dict.fromkeys(draws, name)


def refuse_copies(ensemble: ResultData, names: Sequence[str]) -> None:
    """A realization that counts twice would make the scatter too small. Each has a name."""
    bispectra = np.nan_to_num(ensemble.realizations["B"])
    spectra = ensemble.tables["P"].realizations
    powers = np.nan_to_num(np.hstack([spectra[name] for name in ("P_0", "P_2", "P_4")]))
    sizes = np.linalg.norm(bispectra, axis=1)
    # Copies are neighbours in size, so few pairs need a closer look.
    order = np.argsort(sizes)
    ends = np.searchsorted(sizes[order], sizes[order] * (1 + SAME_VALUES))
    for place, end in enumerate(ends):
        for neighbour in order[place + 1 : end]:
            one, other = sorted([order[place], neighbour])
            if all(_are_same(values[one], values[other]) for values in (bispectra, powers)):
                raise BispolesError(
                    f"{names[other]} repeats the realization of {names[one]}; name each once."
                )


def _are_same(one: np.ndarray, other: np.ndarray) -> bool:
    return bool(np.linalg.norm(one - other) <= SAME_VALUES * np.linalg.norm(one))


def as_realizations(
    one: ResultData, other: ResultData, ignored: Collection[str] = ()
) -> Difference | None:
    """The first sign that these are not draws of one measurement."""
    difference = in_survey(one, other, ignored)
    difference = difference or in_test_field(
        one.record.simulation, other.record.simulation, ignored
    )
    for name, table in one.tables.items():
        sizes = len(table.rows), len(other.tables[name].rows)
        if difference is None and sizes[0] != sizes[1]:
            difference = Difference(f"the number of rows of {name}", *sizes)
    if difference is None and _errors_by_shot_noise(one, other) > WRONG_ERRORS:
        difference = Difference("their shot noise", _shot_noise(one), _shot_noise(other))
    return difference


def in_test_field(
    one: Mapping[str, Any], other: Mapping[str, Any], ignored: Collection[str] = ()
) -> Difference | None:
    """How the settings of two simulations differ. Files of earlier releases lack some, or all."""
    if not (one and other):
        return None
    names = [name for name in TEST_FIELD if name != "power" or (name in one and name in other)]
    first, second = ({name: settings.get(name) or 0 for name in names} for settings in (one, other))
    return first_difference(first, second, ignored)


def warn_of_shot_noise(one: ResultData, other: ResultData, names: str) -> bool:
    """Warn of a difference that matters, but is too small to refuse. Say whether there is one."""
    factor = _errors_by_shot_noise(one, other)
    if factor > NOTICEABLE_ERRORS:
        log.warning(
            "%s differ in their shot noise, %.4g and %.4g, which changes the errors of B by "
            "%.0f%%; give all the same density of points, and the same kind of weights.",
            names,
            _shot_noise(one),
            _shot_noise(other),
            100 * (factor - 1),
        )
    return factor > NOTICEABLE_ERRORS


def warn_of_power(mocks: ResultData, data: ResultData) -> None:
    """Variances of B grow as P³, so mocks with another P give wrong ones."""
    each = mocks.tables["P"].realizations.get("P_0", mocks.power["P_0"].to_numpy()[None])
    totals = over_shells(mocks, each) + _shot_noise(mocks)
    measured = over_shells(data, data.power["P_0"]) + _shot_noise(data)
    allowed = max(FAR_APART * measured, 3 * totals.std())
    if measured > 0 and abs(totals.mean() - measured) > allowed:
        log.warning(
            "With their shot noise, the mocks have %.2g times the data's power, so their variances "
            "of B are about %.2g times its own; give the mocks another b1 or power spectrum.",
            totals.mean() / measured,
            (totals.mean() / measured) ** 3,
        )


def over_shells(result: ResultData, values: ArrayLike) -> np.ndarray:
    """The mean over every mode, of values whose last axis runs over the result's shells of P."""
    return np.average(np.asarray(values), axis=-1, weights=result.power["n_modes"])


def _shot_noise(result: ResultData) -> float:
    return float(result.power["P_shot"].mean()) if "P_shot" in result.power else 0.0


def _errors_by_shot_noise(one: ResultData, other: ResultData) -> float:
    """The factor by which shot noise makes the errors of B differ. Chance counts for nothing."""
    low, high = sorted([_shot_noise(one), _shot_noise(other)])
    if not low > 0:  # a grid does not tell its shot noise from its signal
        return 1.0
    record = one.record
    n_points = record.survey.galaxies.count if record.survey else record.norm("P") / high
    by_chance = SIGNIFICANCE * math.sqrt(2 / n_points)
    if math.log(high / low) < max(DENSITY_TOLERANCE, by_chance):
        return 1.0
    signal = max(float(over_shells(one, one.power["P_0"])), 0)
    return ((signal + high) / (signal + low)) ** 1.5
