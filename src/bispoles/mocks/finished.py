"""The mocks that a run has finished, in a file from which an interrupted run goes on."""

import io
import threading
from pathlib import Path
from typing import NamedTuple

import numpy as np

from bispoles.core.errors import BispolesError


class Measured(NamedTuple):
    """What a measurement leaves of one field."""

    sums: np.ndarray
    shot: np.ndarray | None
    power: np.ndarray


class FinishedMocks:
    """Each mock is added to the file as some NumPy arrays. Without a path there is no file."""

    def __init__(self, path: Path | None) -> None:
        self.path = path
        self.mocks: dict[int, list[Measured]] = {}
        self._lock = threading.Lock()
        if path is not None and path.exists():
            self._read(path)

    def add(self, number: int, fields: list[Measured]) -> None:
        record = io.BytesIO()
        np.save(record, [number, len(fields)])
        for sums, shot, power in fields:
            for values in (sums, np.empty(0) if shot is None else shot, power):
                np.save(record, values)
        with self._lock:
            self.mocks[number] = fields
            if self.path is None:
                return
            try:
                with self.path.open("ab") as file:
                    file.write(record.getvalue())
            except OSError as error:
                raise BispolesError(
                    f"{self.path} cannot be written ({error.strerror}); mend that, and run the "
                    "same command again."
                ) from None

    def _read(self, path: Path) -> None:
        """A run that was killed may have left half a mock, which is cut off."""
        with path.open("r+b") as file:
            while True:
                end_of_last = file.tell()
                try:
                    number, n_fields = np.load(file).tolist()
                    arrays = [[np.load(file) for _ in range(3)] for _ in range(n_fields)]
                except (EOFError, ValueError):
                    file.truncate(end_of_last)
                    return
                self.mocks[number] = [
                    Measured(sums, shot if shot.size else None, power)
                    for sums, shot, power in arrays
                ]
