"""Small catalogues and grids, and their files in many formats."""

import io

import h5py
import hdf5plugin
import numpy as np
import pandas as pd
from helpers import skewed_field

RNG = np.random.default_rng(0)
POSITIONS = np.vstack([RNG.uniform(0, 100, (30, 3)), RNG.normal(50, (3, 4, 9), (30, 3))])
VELOCITIES, WEIGHTS = RNG.normal(0, 300, (60, 3)), RNG.uniform(0.5, 2, 60)
TABLE = np.column_stack([POSITIONS, VELOCITIES, WEIGHTS])
NAMES = ["x", "y", "z", "vx", "vy", "vz", "w"]


def write_hdf5(path, **arrays):
    with h5py.File(path, "w") as file:
        file.update(arrays)


def save_in_place(save):
    def write(path):
        with open(path, "wb") as file:
            save(file)

    return write


def write_snapshot(folder, a=0.5):
    """Three parts in kpc/h, one of them empty, compressed as Quijote's are."""
    for i, rows in enumerate([slice(0, 25), slice(0, 0), slice(25, 60)]):
        with h5py.File(folder / f"snap_004.{i}.hdf5", "w") as file:
            count = len(POSITIONS[rows])
            file.create_group("Header").attrs.update(
                BoxSize=1e5, Time=a, Omega0=0.3, OmegaLambda=0.7, NumFilesPerSnapshot=3,
                NumPart_ThisFile=[0, count, 0, 0, 0, 0], NumPart_Total=[0, 60, 0, 0, 0, 0],
            )  # fmt: skip
            if count:
                group = file.create_group("PartType1")
                group.create_dataset(
                    "Coordinates", data=1e3 * POSITIONS[rows], **hdf5plugin.Blosc()
                )
                group["Velocities"] = VELOCITIES[rows] / np.sqrt(a)
    return folder / "snap_004.2.hdf5"


FRAME = pd.DataFrame(TABLE, columns=NAMES)
NAMED = {"positions": POSITIONS, "velocities": VELOCITIES, "weights": WEIGHTS}
WRITERS = {
    "csv": lambda path: FRAME.to_csv(path),
    "shuffled": lambda path: FRAME[NAMES[::-1]].assign(kind="central").to_csv(path, index=False),
    "spreadsheet": lambda path: FRAME.to_csv(path, sep=";", decimal=",", encoding="utf-16"),
    "text": lambda path: np.savetxt(
        path, TABLE, header="galaxies\nX [Mpc/h] Y Z v_x v_y v_z weight"
    ),
    "hdf5": lambda path: write_hdf5(path, **{f"halos/{k}": v for k, v in NAMED.items()}),
    "hdf5 columns": lambda path: write_hdf5(path, **FRAME),
    "hdf5 records": lambda path: write_hdf5(path, table=FRAME.to_records()),
    "npz": save_in_place(lambda file: np.savez(file, **NAMED)),
    "npy records": save_in_place(lambda file: np.save(file, FRAME.to_records())),
}


FIELD = np.rint(12 * skewed_field((12, 13, 14))) + 60  # whole numbers, which every type can hold
FIELD = FIELD.clip(0, 127)


def npy(array, **options):
    buffer = io.BytesIO()
    np.save(buffer, array, **options)
    return buffer.getvalue()


def npz(**arrays):
    buffer = io.BytesIO()
    np.savez_compressed(buffer, **arrays)
    return buffer.getvalue()


def hdf5(**arrays):
    buffer = io.BytesIO()
    write_hdf5(buffer, **arrays)
    return buffer.getvalue()


def cbin(dtype="<f4", shape=FIELD.shape):
    return np.array(shape, dtype[0] + "i4").tobytes() + FIELD.astype(dtype).tobytes()


GOOD_FILES = {
    "npy": (npy(FIELD), {}),
    "Fortran npy": (npy(np.asfortranarray(FIELD, ">f4")), {}),
    "npz": (npz(redshift=7, delta=FIELD), {}),
    "named npz": (npz(a=FIELD**2, b=FIELD), {"dataset": "b"}),
    "hdf5": (hdf5(**{"k": np.arange(4), "fields/delta": FIELD.astype(">i2")}), {}),
    "named hdf5": (hdf5(a=FIELD**2, b=FIELD), {"dataset": "/b"}),
    "cbin": (cbin(), {}),
    "big-endian double cbin": (cbin(">f8"), {}),
    "raw": (
        FIELD.astype(">f4").tobytes("F"),
        {"raw_shape": FIELD.shape, "raw_dtype": ">f4", "raw_order": "F"},
    ),
}
