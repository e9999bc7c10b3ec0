"""A full disk, an interrupt and a full memory each end in one line, and leave no file."""

import os
import signal
import sys

import numpy as np
import pytest
from helpers import run

import bispoles
from bispoles import BispolesError, theory
from bispoles.core.compute import machine
from bispoles.core.io import hdf5

WRITE_UNDER_A_LIMIT = """
import resource, signal, sys, numpy as np
from bispoles import BispolesError
from bispoles.core.io import hdf5

signal.signal(signal.SIGXFSZ, signal.SIG_IGN)
for limit in (500, 3000, 20_000, 49_000):
    resource.setrlimit(resource.RLIMIT_FSIZE, (limit, resource.RLIM_INFINITY))
    for create in (hdf5.created, hdf5.created_large):
        try:
            with create("out.h5", "test", {}, None) as file:
                for i in range(200):
                    file[f"{i % 7}/{i}"] = np.ones(50)
        except BispolesError as error:
            print(error)
"""


@pytest.fixture(scope="module")
def result():
    return bispoles.measure(np.zeros((12, 12, 12)), 100, k_edges=[0.1, 0.2], lmax=0)


def test_a_full_disk_under_many_small_arrays(tmp_path):
    done = run(sys.executable, "-c", WRITE_UNDER_A_LIMIT, cwd=tmp_path)
    assert done.stdout.count("free some space") == 8
    assert done.stderr == ""
    assert not list(tmp_path.iterdir())


@pytest.mark.filterwarnings("ignore::pytest.PytestUnraisableExceptionWarning")
@pytest.mark.parametrize("create", [hdf5.created, hdf5.created_large])
def test_an_interrupt_within_a_destructor_still_stops(tmp_path, create):
    class Interrupting:
        def __del__(self):
            os.kill(os.getpid(), signal.SIGINT)
            sum(range(10_000))  # time for the signal to arrive

    signal.signal(signal.SIGINT, signal.default_int_handler)  # a background job ignores it
    with pytest.raises(KeyboardInterrupt), create(tmp_path / "out.h5", "test", {}, None):
        Interrupting()
    assert not list(tmp_path.iterdir())


def test_a_covariance_that_would_not_fit_is_refused_beforehand(result, monkeypatch):
    monkeypatch.setattr(machine, "memory", lambda: 100)
    with pytest.raises(BispolesError, match=r"rows needs .* keep fewer"):
        result.covariance(power=True)


def test_what_users_hand_to_a_window_works_or_is_refused(result, tmp_path):
    window = bispoles.Window(result)
    window.save(tmp_path / "w.h5")
    np.testing.assert_array_equal(
        result.covariance(window=str(tmp_path / "w.h5")), result.covariance()
    )
    np.testing.assert_allclose(window.power(theory.PowerLaw(0, 3))["P_0"], 3, rtol=1e-3)
    for attempt in (
        lambda: bispoles.Window(result, shard=1),
        lambda: window.bispectrum(theory.PowerLaw(-1)),
        lambda: window.bispectrum("model"),
        lambda: window.check("result.h5"),
        lambda: result.covariance(window=result),
    ):
        with pytest.raises(BispolesError):
            attempt()
