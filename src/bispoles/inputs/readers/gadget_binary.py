"""Gadget's binary snapshots, formats 1 and 2, in one file or in parts NAME.0, NAME.1, ..."""

import math
from functools import partial
from pathlib import Path

import numpy as np

from bispoles.core.errors import BispolesError
from bispoles.core.io.files import damaged, reading
from bispoles.core.io.raw import RawArray
from bispoles.core.io.records import Record, read_records
from bispoles.inputs.readers.content import Content
from bispoles.inputs.readers.options import ReadOptions
from bispoles.inputs.readers.parts import check_total, choose_group, part_paths
from bispoles.inputs.readers.table import Table, from_columns, joined
from bispoles.inputs.readers.units import Epoch, lcdm_expansion

HEADER_BYTES = 256
_HEADER = np.dtype(
    [
        ("counts", "u4", 6), ("masses", "f8", 6), ("a", "f8"), ("redshift", "f8"),
        ("flags", "i4", 2), ("totals", "u4", 6), ("cooling", "i4"), ("n_files", "i4"),
        ("box", "f8"), ("matter", "f8"), ("vacuum", "f8"), ("h", "f8"),
    ]
)  # fmt: skip
_LABELS = ("HEAD", "POS", "VEL", "ID", "MASS")  # also the order of format 1


def open_file(path: Path, start: bytes, options: ReadOptions) -> Content | None:
    labelled = start[4:8] == b"HEAD" and start[:4] in (b"\x08\0\0\0", b"\0\0\0\x08")
    markers = [HEADER_BYTES.to_bytes(4, order) for order in ("little", "big")]
    if not (labelled or (start[:4] in markers and start[260:264] == start[:4])):
        return None
    header = _Part(path).header
    parts = [_Part(part) for part in part_paths(path, int(header["n_files"]))]
    counts = np.array([part.header["counts"] for part in parts], np.int64).sum(axis=0)
    group = choose_group([f"PartType{i}" for i in np.flatnonzero(counts)], options.dataset, path)
    if (options.dataset or "").strip("/").partition("/")[2] not in ("", "Coordinates"):
        raise BispolesError(f"{path} has one array of positions; give --dataset {group}.")
    kind = int(group[-1])
    check_total(path, group, header["totals"][kind] or None, int(counts[kind]))

    filled = [part for part in parts if part.header["counts"][kind]]
    first = filled[0].table(kind)
    if any(part.table(kind).widths != first.widths for part in filled):
        raise damaged(path, "its parts hold different blocks")
    a, box, h = (float(header[name]) for name in ("a", "box", "h"))
    has_time = 0 < a < math.inf
    return Content(
        f"Gadget binary {2 if labelled else 1}",
        joined([partial(part.table, kind) for part in filled], first, int(counts[kind])),
        group,
        tuple(part.path for part in parts),
        used=("dataset",),
        box_size=(box,) * 3 if 0 < box < math.inf else None,
        roles={
            "velocities": ("Velocities",) if has_time and "Velocities" in first.widths else (),
            "weights": ("Masses",) if "Masses" in first.widths else (),
        },
        scales={"Velocities": math.sqrt(a)} if has_time else {},
        epoch=Epoch(
            lcdm_expansion(a, float(header["matter"]), float(header["vacuum"])),
            h if 0 < h < 10 else None,
        ),
    )


class _Part:
    def __init__(self, path: Path) -> None:
        self.path = path
        with reading(path):
            records = read_records(path)
            self.blocks: dict[str, Record] = dict(zip(_LABELS, records, strict=False))
            if records[0].size == 8:
                labels = (
                    bytes(r.values("u1")[:4]).decode() if r.size == 8 else "" for r in records[::2]
                )
                self.blocks = dict(zip(map(str.strip, labels), records[1::2], strict=True))
            head = self.blocks["HEAD"]
            if head.size != HEADER_BYTES:
                raise BispolesError(
                    f"{path} has a header of {head.size} bytes, as Gadget-4 writes, not Gadget-2's "
                    "256; write the snapshot as HDF5 (SnapFormat 3)."
                )
            dtype = _HEADER.newbyteorder("<" if head.byte_order == "<" else ">")
            self.header = RawArray(path, head.offset, (1,), dtype)[:][0]

    def table(self, kind: int) -> Table:
        counts = self.header["counts"].astype(np.int64)
        columns = {"Coordinates": self._block("POS", counts, kind, (3,))}
        if "VEL" in self.blocks:
            columns["Velocities"] = self._block("VEL", counts, kind, (3,))
        own_masses = counts * (self.header["masses"] == 0)
        # Writers of equal-mass particles often leave both the table and the block empty.
        if own_masses[kind] and "MASS" in self.blocks:
            columns["Masses"] = self._block("MASS", own_masses, kind, ())
        return from_columns(columns, self.path)

    def _block(self, label: str, counts: np.ndarray, kind: int, row: tuple[int, ...]) -> RawArray:
        """A block runs through the types in order, and its length gives the precision."""
        record = self.blocks.get(label)
        width = math.prod(row)
        if not record or not (float_kind := record.float_kind(width * int(counts.sum()))):
            raise damaged(self.path, f"its block {label} does not fit {counts.sum()} particles")
        skip = int(counts[:kind].sum()) * width * int(float_kind[1])
        return record.array(float_kind, (int(counts[kind]), *row), skip)
