"""After any edits of a config, every final output is that of a fresh folder."""

import re
import shutil

import caps
import numpy as np
import pytest
import spectra
import yaml
from helpers import ROOT, snakemake

import bispoles
from bispoles.workflow.outputs import FINAL_FILES
from bispoles.workflow.template import write_template

# The values that each key may take. A run starts with the first of each.
BOX = {
    "n_grid": [16, 18],
    "n_realizations": [10, 11, 3],
    "k1_edges": [[2.0, 3.5], [2.5, 3.5]],
    "shape_bins": [2, 3],
    "lmax": [2, 0],
    "f_ng": [0.5, 0.2],
    "seed": [1, 2],
    "delta_sigma": ["mean", "realization"],
    "predict": [True, False],
    "runtime_grids": [[]],
}
SURVEY = {
    "files": ["galaxies.csv", "others.csv"],
    "randoms": ["randoms.csv"],
    "n_grid": [32],
    "box_size": [1600, 1700],
    "lmax": [0],
    "k_edges": [[0.01, 0.03], [0.012, 0.03]],
    "power_edges": [[0.01, 0.02, 0.03]],
    "n_mocks": [30, 32, None],
    "shards": [1, 2],
    "seed": [1, 2],
    "b1": [0.5, 0.6],
    "growth_rate": [0.2],
    "power_table": ["pk.txt"],
    "window_precision": [0.1, 0.2],
    "fit_galaxies": [True, False],
    "max_steps": [10],
    "priors": [{"amplitude": 1, "q_par": 1, "q_perp": 1, "b_tidal": tidal} for tidal in (0, -1)],
    "share of the table": [1, 0.9],  # no key, but an edit of pk.txt
}


def configs_after_edits(choices, n_edits, seed):
    """Each edit changes two keys. Every third one goes back to an earlier config."""
    rng = np.random.default_rng(seed)
    keys = rng.permutation([key for key in choices if len(choices[key]) > 1]).tolist()
    configs = [{key: values[0] for key, values in choices.items()}]
    for number in range(1, n_edits + 1):
        config = dict(configs[-1])
        if number % 3 == 0:
            config = configs[rng.integers(len(configs) - 1)]
        else:
            for key in keys[:2]:
                others = [value for value in choices[key] if value != config[key]]
                config[key] = others[rng.integers(len(others))]
            keys = keys[2:] + keys[:2]
        configs.append(config)
    return configs


def new_project(folder, stand_ins):
    write_template(folder)
    if stand_ins:
        for script in folder.glob("workflow/scripts/*.py"):
            shutil.copy(ROOT / "tests/workflow/stand_in.py", script)
    for name, n, seed in (("galaxies", 2000, 1), ("others", 2000, 3), ("randoms", 20_000, 2)):
        caps.points(n, 2000, caps.NORTH, seed).to_csv(folder / f"{name}.csv", index=False)
    return folder


def outputs_of(folder, config, stand_ins):
    config = config | {"name": "mine"}
    spectra.write_table(folder / "new.txt", config.pop("share of the table", 1))
    table = folder / "pk.txt"
    if not table.exists() or table.read_text() != (folder / "new.txt").read_text():
        shutil.copy(folder / "new.txt", table)
    (folder / "mine.yaml").write_text(yaml.safe_dump(config))
    snakemake(folder, "--configfile", "mine.yaml", config=None)

    top = folder / "results/mine"
    paths = [top / name for name in FINAL_FILES] + [*top.glob("galaxies/*"), *top.glob("figures/*")]
    read = (lambda path: path.read_text()) if stand_ins else numbers_in
    return {str(path.relative_to(top)): read(path) for path in paths if path.exists()}


class RoundedOff:
    """Numbers that equal others to within the precision of a search for the best fit."""

    def __init__(self, numbers):
        self.values = np.array(numbers, float)

    def __eq__(self, other):
        has_same_shape = self.values.shape == other.values.shape
        return has_same_shape and np.allclose(self.values, other.values, rtol=1e-3, atol=1e-3)


def numbers_in(path):
    """The file's contents, without the date of its making."""
    if path.parent.name == "galaxies" and path.suffix in (".csv", ".json"):
        # The loops of velocileptors differ in their last bits from run to run.
        numbers = re.findall(r"-?\d+\.?\d*(?:e[-+]?\d+)?", path.read_text())
        return RoundedOff(numbers)
    if path.name == "window.h5":
        return bispoles.load(path).matrix().toarray().tobytes()
    if path.suffix == ".h5":
        return bispoles.load(path).realizations["B"].tobytes()
    if path.suffix == ".csv":
        return [line for line in path.read_text().splitlines() if not line.startswith("#")]
    return None if path.suffix == ".pdf" else path.read_bytes()


def check_edits(tmp_path, choices, n_edits, seed, stand_ins):
    edited = new_project(tmp_path / "edited", stand_ins)
    configs = configs_after_edits(choices, n_edits, seed)
    of_fresh_folders = {}
    for config in configs:
        found = outputs_of(edited, config, stand_ins)
        if not of_fresh_folders:
            of_fresh_folders[str(config)] = found
        if str(config) not in of_fresh_folders:
            fresh = new_project(tmp_path / str(len(of_fresh_folders)), stand_ins)
            of_fresh_folders[str(config)] = outputs_of(fresh, config, stand_ins)
        expected = of_fresh_folders[str(config)]
        assert found.keys() == expected.keys(), config
        assert [name for name in found if found[name] != expected[name]] == [], config
    tables = {str(outputs["multipoles.csv"]) for outputs in of_fresh_folders.values()}
    assert len(tables) > 1


@pytest.mark.parametrize("choices", [BOX, SURVEY], ids=["box", "survey"])
def test_a_few_edits_with_scripts_that_only_record_their_inputs(tmp_path, choices):
    check_edits(tmp_path, choices, 3, seed=1, stand_ins=True)


@pytest.mark.slow
@pytest.mark.parametrize("choices", [BOX, SURVEY], ids=["box", "survey"])
@pytest.mark.parametrize(("n_edits", "stand_ins"), [(18, True), (3, False)])
def test_many_edits(tmp_path, choices, n_edits, stand_ins):
    check_edits(tmp_path, choices, n_edits, seed=2, stand_ins=stand_ins)
