"""FITS tables and cubes. astropy reads the headers; a table's rows are read in pieces."""

import os
import re
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from threading import Lock
from typing import TYPE_CHECKING, Any

import numpy as np

from bispoles.core.errors import BispolesError
from bispoles.core.io.compressed import open_stream
from bispoles.core.io.files import damaged, reading
from bispoles.core.io.messages import log
from bispoles.core.io.raw import RawArray
from bispoles.inputs.readers import names
from bispoles.inputs.readers.content import Content
from bispoles.inputs.readers.options import ReadOptions
from bispoles.inputs.readers.table import NOT_NUMBERS, Table, from_columns, from_rows
from bispoles.inputs.readers.units import stated_box

if TYPE_CHECKING:
    from astropy.io.fits import BinTableHDU, Header, ImageHDU
MAGIC = b"SIMPLE  ="
SPECTRAL = r"(?i)FREQ|ENER|WAVN|VRAD|WAVE|VOPT|ZOPT|AWAV|VELO|FELO|BETA|REDSHIFT|LAMBDA"
ON_THE_SKY = r"(?i)\b(RA|DEC|[GE]LON|[GE]LAT)\b"
MAX_COLUMNS = 999  # the standard's limit


@contextmanager
def _astropy_errors(path: object) -> Iterator[None]:
    """On a damaged header, astropy raises nearly anything, or only warns."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        try:
            yield
        except (BispolesError, MemoryError):
            raise
        except Exception as error:
            raise damaged(path, error) from None


def open_file(path: Path, start: bytes, options: ReadOptions) -> Content | None:
    if not start.startswith(MAGIC):
        return None
    from astropy.io import fits

    with _astropy_errors(path), fits.open(Path(path), memmap=False) as file:
        units = {f"{i}" if hdu.name == "" else hdu.name: (i, hdu) for i, hdu in enumerate(file)}
        if len(units) < len(file):
            units = {str(i): (i, hdu) for i, hdu in enumerate(file)}
        wanted = (options.dataset or "").upper()
        pool = {k: hdu for k, (i, hdu) in units.items() if wanted in ("", k.upper(), str(i))}
        cubes = {k: hdu for k, hdu in pool.items() if hdu.is_image and _cube_shape(hdu)}
        tables = {
            k: _table(hdu, path)
            for k, hdu in pool.items()
            if not hdu.is_image and hdu.header["TFIELDS"]
        }
        tables = {k: table for k, table in tables.items() if table.n_rows} or tables
        known = {
            k: t
            for k, t in tables.items()
            if names.has_positions(t.widths) or names.is_sky(t.widths)
        }
        found = cubes if cubes and (options.n_grid is None or not tables) else known or tables
        if len(found) != 1:
            raise BispolesError(
                f"{path} has {len(found)} cubes or tables that could be meant, in the HDUs "
                f"{', '.join(map(repr, found or units))}; name one with --dataset, or copy the "
                "file again if it is truncated."
            )
        name = next(iter(found))
        if found is not cubes:
            # A key may stand in the table's own header, or in the file's first.
            header = dict(file[0].header) | dict(pool[name].header)
            is_in_parts = "NCHUNK" in header and "NUM_TOT" in header  # as EZmock writes them
            return Content(
                "FITS table",
                tables[name],
                name,
                used=("dataset",),
                box_size=stated_box("\n".join(f"{key}={value}" for key, value in header.items())),
                n_parts=int(header["NCHUNK"]) if is_in_parts else 1,
                n_rows_in_all=int(header["NUM_TOT"]) if is_in_parts else None,
            )
        hdu = cubes[name]
        cube = _Cube(path, units[name][0])
        content = Content("FITS cube", cube, name, used=("dataset",), los=_spectral_axis(hdu))
        if options.omega_m is not None and _is_on_the_sky(hdu):
            from bispoles.inputs.readers.radio import in_comoving_space

            return in_comoving_space(content, file, hdu.header, path, options)
        _warn_of_sky(path, hdu.header)
        return content


def is_radio_cube(source: object) -> bool:
    """Whether this is the path of a cube on the sky and in frequency, for which omega_m counts."""
    if not isinstance(source, str | os.PathLike) or not os.path.isfile(source):
        return False
    path = Path(source)
    with reading(path), open_stream(path) as stream:
        if stream.read(len(MAGIC)) != MAGIC:
            return False
    from astropy.io import fits

    with _astropy_errors(path), fits.open(path, memmap=False) as file:
        return any(hdu.is_image and _cube_shape(hdu) and _is_on_the_sky(hdu) for hdu in file)


def _is_on_the_sky(hdu: "ImageHDU") -> bool:
    return bool(_spectral_axis(hdu)) and len(re.findall(ON_THE_SKY, _axis_types(hdu.header))) == 2


def _axis_types(header: "Header") -> str:
    return " ".join(str(header.get(f"CTYPE{n}", "")) for n in range(1, header["NAXIS"] + 1))


def _warn_of_sky(path: Path, header: "Header") -> None:
    """Without omega_m, a radio cube is measured as a plain box, which it is not."""
    types = _axis_types(header)
    signs = {
        "a beam (BMAJ)": "BMAJ" in header,
        "the unit Jy/beam": "beam" in str(header.get("BUNIT", "")).lower(),
        "axes on the sky": re.search(ON_THE_SKY, types),
        "a spectral axis": re.search(SPECTRAL, types),
    }
    stated = [name for name, is_there in signs.items() if is_there]
    if stated:
        log.warning(
            "%s states %s. That is not used: the cube is measured as a box of even cells, in its "
            "own unit, and any beam stays in P and B. To convert a cube on the sky and in "
            "frequency, give omega_m and no box_size; else give its three comoving lengths.",
            path,
            ", ".join(stated),
        )


def _cube_shape(hdu: "ImageHDU") -> tuple[int, ...] | None:
    """Radio cubes add a Stokes axis of length 1."""
    shape = tuple(hdu.shape)
    shape = tuple(n for n in shape if n != 1) if len(shape) > 3 else shape
    return shape if len(shape) == 3 else None


def _spectral_axis(hdu: "ImageHDU") -> str | None:
    numbers = [len(hdu.shape) - i for i, n in enumerate(hdu.shape) if n != 1]
    types = (str(hdu.header.get(f"CTYPE{number}", "")) for number in numbers)
    return next(
        (axis for axis, t in zip("xyz", types, strict=False) if re.match(SPECTRAL, t)), None
    )


class _Cube:
    """A FITS cube in NumPy's order of the axes, as astropy reads it: NAXIS1 is the last."""

    def __init__(self, path: Path, index: int) -> None:
        from astropy.io import fits

        self._path = path
        self._lock = Lock()
        self._file = fits.open(Path(path), memmap=False)
        hdu = self._file[index]
        self._hdu = hdu
        self.shape = _cube_shape(hdu) or ()
        self.dtype = np.dtype(float)
        self._leading = (0,) * next(i for i, n in enumerate(hdu.shape) if n == self.shape[0])
        if not isinstance(hdu, fits.CompImageHDU):
            stored = np.dtype(f"V{abs(hdu.header['BITPIX']) // 8}")
            RawArray(path, hdu.fileinfo()["datLoc"], self.shape, stored).checked()

    def __getitem__(self, rows: Any) -> np.ndarray:
        with self._lock, _astropy_errors(self._path):
            return self._hdu.section[*self._leading, rows].reshape(-1, *self.shape[1:])

    def __del__(self) -> None:
        if hasattr(self, "_file"):
            self._file.close()


def _table(hdu: "BinTableHDU", path: Path) -> Table:
    header = hdu.header
    if not 0 < header["TFIELDS"] <= MAX_COLUMNS:
        raise ValueError(f"it counts {header['TFIELDS']} columns")
    columns = hdu.columns
    is_text = header["XTENSION"] == "TABLE"
    dtype = columns.dtype.newbyteorder(">")
    if is_text:
        layout: Any = {
            "formats": [f"S{n}" for n in columns.spans],
            "offsets": [s - 1 for s in columns.starts],
        }
        dtype = np.dtype(layout | {"names": columns.names, "itemsize": header["NAXIS1"]})
    if dtype.itemsize != header["NAXIS1"]:
        raise ValueError("its columns do not fill its rows")
    rows = RawArray(path, hdu.fileinfo()["datLoc"], (header["NAXIS2"],), dtype).checked()
    stored = from_rows(rows)
    if rows.shape == (1,) and not is_text:  # IDL writes each column as one cell of a single row
        row = rows[:][0]
        cells = {name: row[name] for name in columns.names if np.ndim(row[name])}
        stored = from_columns(cells, path) if cells else stored
    # Bits and arrays of varying length are stored as numbers, but are none.
    numeric = {c.name: bool(re.match(r"\d*[BIJKEDFL]", str(c.format))) for c in columns}
    widths = {
        k: (1 if is_text else w) if numeric[k] else NOT_NUMBERS for k, w in stored.widths.items()
    }
    packing = {c.name: (float(c.bscale or 1), float(c.bzero or 0), c.null) for c in columns}

    logical = {c.name for c in columns if re.match(r"\d*L", str(c.format))}

    def unpack(name: str, values: np.ndarray) -> np.ndarray:
        scale, zero, null = packing[name]
        with _astropy_errors(path):
            if name in logical:
                return values.view(np.uint8) == ord("T")
            if is_text:
                return np.char.replace(values, b"D", b"E").astype(float) * scale + zero
            if isinstance(null, int) and values.dtype.kind != "f":
                values = np.where(values == null, np.nan, values)
            return values if (scale, zero) == (1, 0) else values.astype(float) * scale + zero

    def read(wanted: Sequence[str]) -> Iterator[list[np.ndarray]]:
        return (list(map(unpack, wanted, values)) for values in stored.read(wanted))

    return replace(
        stored, widths=widths, read=read, units={c.name: c.unit for c in columns if c.unit}
    )
