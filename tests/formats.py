"""The sample catalogue and grid, as other codes write them.

A writer fills a folder, and returns the file to name with the options that it needs.
"""

import bz2
import gzip
import lzma
import struct

import h5py
import numpy as np
import pyarrow as pa
from astropy.io import fits
from astropy.table import Table
from pyarrow import ipc, parquet
from samples import FIELD, FRAME, POSITIONS, VELOCITIES, WEIGHTS, npy

A, OMEGA_M, H, MPC = 0.25, 0.3, 0.7, 3.085678e24
FACTOR = 1 / (A * 100 * np.sqrt(OMEGA_M / A**3 + 1 - OMEGA_M))  # 1 / (a H), in Mpc/h per km/s
NUMBER, HEADER = {"velocity_factor": FACTOR}, {"velocity_factor": "header", "length_unit": "Mpc/h"}
THIRDS = [slice(0, 25), slice(0, 0), slice(25, 60)]


def tree(path, items):
    """A dict becomes the attributes of its group or dataset."""
    with h5py.File(path, "w") as file:
        for name, item in items.items():
            if isinstance(item, dict):
                (file[name] if name in file else file.create_group(name)).attrs.update(item)
            else:
                file[name] = item
    return path


def records(path, *blocks, marker="<i"):
    blocks = [bytes(np.ascontiguousarray(b)) if isinstance(b, np.ndarray) else b for b in blocks]
    path.write_bytes(b"".join((m := struct.pack(marker, len(b))) + b + m for b in blocks))
    return path


def gadget_binary(folder, labelled=False, order="<", kind="f4"):
    """Two gas particles with masses of their own come before ours in every block."""
    for i, rows in enumerate(THIRDS):
        n = len(WEIGHTS[rows])
        head = struct.pack(f"{order}6I6d2d2i", 2, 0, 0, 0, n, 0, *[0] * 6, A, 1 / A - 1, 0, 0)
        head += struct.pack(f"{order}6I2i4d", 6, 0, 0, 0, 60, 0, 0, 3, 1e5, OMEGA_M, 1 - OMEGA_M, H)

        def block(values, rows=rows):
            return np.concatenate([np.ones_like(values[:2]), values[rows]]).astype(order + kind)

        blocks = {
            b"HEAD": head.ljust(256, b"\0"),
            b"POS ": block(1e3 * POSITIONS),
            b"VEL ": block(VELOCITIES / np.sqrt(A)),
            b"ID  ": np.arange(n + 2, dtype="u4"),
            b"MASS": block(WEIGHTS),
        }
        pairs = ([label + bytes(4)] * labelled + [data] for label, data in blocks.items())
        records(folder / f"snap.{i}", *(b for pair in pairs for b in pair), marker=order + "i")
    return folder / "snap.2", HEADER | {"dataset": "PartType4", "position_scale": 1e-3}


def swift(folder, kind=5, named="snap.hdf5"):
    """In kpc without h, at 10 km/s a unit, behind a virtual file."""
    units = {"Unit length in cgs (U_L)": [MPC / 1e3], "Unit time in cgs (U_t)": [MPC / 1e9]}
    rate = H / (A * FACTOR)  # km/s/Mpc
    common = {
        "Units": units,
        "InternalCodeUnits": {"Unit time in cgs (U_t)": [MPC / 1e5]},
        "Cosmology": {"h": [H], "H [internal units]": [rate]},
    }
    header = {
        "Code": np.bytes_("SWIFT"),
        "BoxSize": [1e5 / H] * 3,
        "Time": [9.9],
        "Scale-factor": [A],
    }
    masses = (
        {"DynamicalMasses": WEIGHTS}
        if kind == 5
        else {"Masses": WEIGHTS**2, "Weights": 1 / WEIGHTS}
    )
    blocks = {"Coordinates": 1e3 * POSITIONS / H, "Velocities": VELOCITIES / 10, **masses}
    blocks = {f"PartType{kind}/{name}": values for name, values in blocks.items()}
    for i, rows in enumerate(THIRDS[::2]):
        own = {"Header": header | {"NumFilesPerSnapshot": [2]}}
        tree(folder / f"snap.{i}.hdf5", common | own | {k: v[rows] for k, v in blocks.items()})
    tree(folder / "snap.hdf5", common | {"Header": header | {"Virtual": [1]}})
    with h5py.File(folder / "snap.hdf5", "a") as file:
        for name, values in blocks.items():
            layout = h5py.VirtualLayout(values.shape, values.dtype)
            for i, rows in enumerate(THIRDS[::2]):
                layout[rows] = h5py.VirtualSource(f"snap.{i}.hdf5", name, values[rows].shape)
            file.create_virtual_dataset(name, layout)
    return folder / named, HEADER


def eagle(folder):
    header = {"BoxSize": 100.0, "Time": A, "Omega0": OMEGA_M, "OmegaLambda": 1 - OMEGA_M}
    blocks = {"Coordinates": POSITIONS, "Velocity": VELOCITIES / A**2, "Mass": WEIGHTS}
    items = {"Header": header} | {f"PartType0/{name}": values for name, values in blocks.items()}
    return tree(
        folder / "snap", items | {"/PartType0/Velocity": {"aexp-scale-exponent": 2.0}}
    ), HEADER


def monofonic(folder):
    blocks = {"Coordinates": POSITIONS, "Velocities": VELOCITIES, "Masses": WEIGHTS}
    items = {"Header": {"BoxSize": 100.0, "Time": A}, "Units": {"Unit length in cgs (U_L)": MPC}}
    return tree(folder / "ics", items | {f"PartType1/{k}": v for k, v in blocks.items()}), NUMBER


def halo_parts(folder):
    parameters = {"UnitLength_in_cm": MPC / 1e3, "Omega0": OMEGA_M, "OmegaLambda": 1 - OMEGA_M}
    header = {"BoxSize": 1e5, "Time": A, "NumFiles": 3, "Ngroups_Total": 60}
    blocks = {"Pos": 1e3 * POSITIONS, "CM": 0 * POSITIONS, "Vel": A * VELOCITIES, "Mass": WEIGHTS}
    for i, rows in enumerate(THIRDS):
        held = {f"Group/Group{k}": v[rows] for k, v in blocks.items() if len(v[rows])}
        tree(folder / f"fof.{i}.hdf5", {"Header": header, "Parameters": parameters} | held)
    return folder / "fof.1.hdf5", HEADER | {"weights": "GroupMass"}


def ahf_parts(folder):
    names = ["ID", "hostHalo", "Mvir", "Xc", "Yc", "Zc", "VXc", "VYc", "VZc"]
    title = "#" + "".join(f"{name}({i})\t" for i, name in enumerate(names, 1))
    table = np.column_stack([range(60), [0] * 60, WEIGHTS, 1e3 * POSITIONS, VELOCITIES])
    for i, rows in enumerate(THIRDS):
        path = folder / f"run.{i:04d}.z3.000.AHF_halos"
        np.savetxt(path, table[rows], delimiter="\t", header=title * (i == 0), comments="")
    return path, NUMBER | {"length_unit": "Mpc/h", "weights": "mvir"}


def fits_table(folder, compress=bytes):
    columns = [
        fits.Column("NAME", "4A", array=["halo"] * 60),
        fits.Column("POS", "3D", "kpc", array=1e3 * POSITIONS),
        fits.Column("VZ", "D", array=(VELOCITIES[:, 2] - 5) / 2),
        fits.Column("WEIGHT", "E", array=WEIGHTS),
    ]
    hdu = fits.BinTableHDU.from_columns(columns, name="HALOS")
    notes = fits.table_to_hdu(Table({"seed": [1]}))
    fits.HDUList([fits.PrimaryHDU(), notes, hdu]).writeto(path := folder / "table")
    content, end = path.read_bytes(), b"END".ljust(240)
    scaled = b"".join(card.ljust(80) for card in (b"TSCAL3  = 2.0", b"TZERO3  = 5.0", b"END"))
    path.write_bytes(compress(scaled.join(content.rsplit(end, 1))))
    return path, NUMBER | {"length_unit": "Mpc"}


def fits_text(folder):
    columns = [fits.Column(name, "D25.17", array=FRAME[name]) for name in FRAME]
    fits.TableHDU.from_columns(columns).writeto(folder / "table")
    return folder / "table", NUMBER


ARROW = pa.table(
    {
        "label": ["halo"] * 60,
        "pos": list(POSITIONS),
        "vel": [dict(zip("xyz", v, strict=True)) for v in VELOCITIES],
        "weight": WEIGHTS,
    }
)


def parquet_file(folder):
    parquet.write_table(ARROW, folder / "table", row_group_size=17)
    return folder / "table", NUMBER


def arrow_file(folder, writer=ipc.new_file):
    with writer(str(folder / "table"), ARROW.schema) as file:
        file.write_table(ARROW, max_chunksize=17)
    return folder / "table", NUMBER


def text(folder, compress=bytes, frame=FRAME, options=NUMBER, **layout):
    (folder / "table").write_bytes(compress(frame.to_csv(**{"index": False} | layout).encode()))
    return folder / "table", options


def fast_food(folder):
    head = struct.pack("<5i", 0, 60, 0, 0, 0), bytes(36), bytes(4)
    path = records(folder / "points", *head, *POSITIONS.T, VELOCITIES[:, 2], WEIGHTS.astype("f4"))
    return path, NUMBER | {"velocities": "record_7", "weights": "record_8"}


def counted_records(folder):
    path = records(folder / "points", struct.pack("<i", 60), *FRAME.to_numpy().T, marker="<q")
    return path, NUMBER | {"columns": list(FRAME)}


def arrays(folder, options=NUMBER, **items):
    return tree(folder / "points", items), options


LABELS = dict.fromkeys("abcdefgh", "NGC 1; core | x")
CATALOGUES = {
    "gadget 1": gadget_binary,
    "gadget 2": lambda folder: gadget_binary(folder, labelled=True, order=">", kind="f8"),
    "swift": swift,
    "eagle": eagle,
    "monofonic": monofonic,
    "halo parts": halo_parts,
    "ahf": ahf_parts,
    "fits": fits_table,
    "fits.gz": lambda folder: fits_table(folder, gzip.compress),
    "fits text": fits_text,
    "parquet": parquet_file,
    "arrow": arrow_file,
    "arrow stream": lambda folder: arrow_file(folder, ipc.new_stream),
    "gzip": lambda folder: text(folder, gzip.compress),
    "bzip2": lambda folder: text(folder, bz2.compress, sep=" "),
    "xz": lambda folder: text(folder, lzma.compress, sep=";", decimal=","),
    "labels": lambda folder: text(folder, frame=FRAME.assign(**LABELS)),
    "units in names": lambda folder: text(
        folder, frame=FRAME.iloc[:, ::-1].rename(columns={a: f"{a}_mpc" for a in "xyz"})
    ),
    "numbered": lambda folder: text(
        folder, frame=FRAME.set_axis(range(7), axis=1), options=NUMBER | {"columns": list(FRAME)}
    ),
    "fast-food": fast_food,
    "records": counted_records,
    "spin": lambda folder: arrays(folder, spin=VELOCITIES, **FRAME),
    "three rows": lambda folder: arrays(folder, xyz=POSITIONS.T, vxyz=VELOCITIES.T, w=WEIGHTS),
    "named by the user": lambda folder: arrays(
        folder,
        NUMBER | {"positions": "centre", "velocities": "u", "weights": ["a", "b"]},
        centre=POSITIONS,
        pos=0 * POSITIONS,
        u=VELOCITIES,
        a=WEIGHTS**2,
        b=1 / WEIGHTS,
    ),
}


def fits_cube(folder, shape=FIELD.shape):
    hdu = fits.PrimaryHDU(FIELD.reshape(shape).copy())
    hdu.scale("int16", bscale=0.5, bzero=100)
    hdu.writeto(folder / "cube")
    return folder / "cube", {}


def written(folder, content, **options):
    (folder / "cube").write_bytes(content)
    return folder / "cube", options


def fortran_npz(folder):
    np.savez(folder / "cube.npz", delta=np.asfortranarray(FIELD))
    return folder / "cube.npz", {}


SIDES = np.array(FIELD.shape, "i4")
PACKING = {"scale_factor": [0.25], "add_offset": [30.0], "_FillValue": np.int16([-999])}
GRIDS = {
    "fits": fits_cube,
    "fits with Stokes": lambda folder: fits_cube(folder, (1, *FIELD.shape)),
    "netcdf": lambda f: (
        tree(f / "cube", {"d": (4 * (FIELD - 30)).astype("i2"), "/d": PACKING}),
        {},
    ),
    "c2ray": lambda folder: (records(folder / "cube", SIDES, FIELD.T), {}),
    "planes": lambda folder: (
        records(folder / "cube", bytes(4), *FIELD.T.astype(">f4"), marker=">i"),
        {"raw_shape": FIELD.shape, "raw_dtype": ">f4"},
    ),
    "cbin F": lambda folder: written(folder, bytes(SIDES) + FIELD.tobytes("F"), raw_order="F"),
    "npy.xz": lambda folder: written(folder, lzma.compress(npy(FIELD))),
    "Fortran npz": fortran_npz,
}
