"""What the header of an HDF5 snapshot says of its units, its time and its velocities."""

from collections.abc import Mapping

import h5py
import numpy as np

from bispoles.core.io import hdf5
from bispoles.core.io.hdf5_arrays import Hdf5Array
from bispoles.inputs.readers.units import MPC, Epoch, Length, from_cm, lcdm_expansion

_SWIFT_LENGTH = "Unit length in cgs (U_L)"
_SWIFT_TIME = "Unit time in cgs (U_t)"
_A_POWER = ("a-scale exponent", "aexp-scale-exponent", "a_scaling")  # SWIFT, EAGLE, AREPO
_H_POWER = ("h-scale exponent", "h-scale-exponent", "h_scaling")
_HALO_A_POWER = {"GroupVel": -1.0, "SubhaloVel": 0.0}


class Conventions:
    """SWIFT has lengths without h and peculiar velocities. Gadget has them over h and √a."""

    def __init__(self, file: h5py.File) -> None:
        header = file["Header"].attrs
        units = hdf5.attributes_of(file, "Units")
        every = hdf5.attributes_of(
            file, "Header", "Parameters", "Cosmology", "Units", "ICs_parameters"
        )
        swift_length = hdf5.first_number(units, _SWIFT_LENGTH)
        self._is_swift = bool(swift_length) or "SWIFT" in hdf5.words(header, "Code")
        self.code = "SWIFT" if self._is_swift else "Gadget HDF5"
        self._length_cm = swift_length or hdf5.first_number(every, "UnitLength_in_cm")

        sides = np.ravel(header.get("BoxSize", 0)).astype(float)
        usable = sides.size in (1, 3) and np.all((sides > 0) & (sides < np.inf))
        self.box_size = tuple(np.broadcast_to(sides, 3).tolist()) if usable else None

        a = hdf5.first_number(every, "Scale-factor", "ExpansionFactor")
        self._a = a or hdf5.number(header, "Time")
        if any(hdf5.scalar(attributes, "ComovingIntegrationOn") == 0 for attributes in every):
            self._a = 1.0  # there, Time is a time
        little_h = hdf5.first_number(every, "HubbleParam", "h")
        matter = hdf5.first_number(every, "Omega0", "Omega_m")
        if not matter and (cold := hdf5.first_number(every, "Omega_cdm")):
            matter = cold + (hdf5.first_number(every, "Omega_b") or 0)
        vacuum = hdf5.first_number(every, "OmegaLambda", "Omega_lambda")
        expansion = lcdm_expansion(self._a, matter, vacuum)
        rate = hdf5.first_number(every, "H [internal units]")
        tick = hdf5.first_number(hdf5.attributes_of(file, "InternalCodeUnits"), _SWIFT_TIME)
        if rate and tick and little_h and self._a:  # the run's own H, in whatever cosmology
            expansion = self._a * rate / tick * (MPC / 1e5) / (100 * little_h)

        speed = hdf5.first_number(every, "UnitVelocity_in_cm_per_s") or 1e5
        if swift_length and (seconds := hdf5.first_number(units, _SWIFT_TIME)):
            speed = swift_length / seconds
        # Gadget-4 states H0 in its own units. With HubbleParam = 1, its lengths carry no h.
        self._has_h = not self._is_swift
        hubble = hdf5.first_number(every, "Hubble")
        if hubble and self._length_cm and little_h == 1:
            stated_h = hubble * speed / 1e5 / (self._length_cm / MPC) / 100
            if abs(stated_h - 1) > 0.01:
                self._has_h = False
                little_h = stated_h
        self.epoch = Epoch(expansion, little_h, speed / 1e5)

    def length(self, positions: Hdf5Array) -> Length | None:
        power = _power(positions, _H_POWER)
        size = hdf5.first_number([positions.dataset.attrs], "CGSConversionFactor", "to_cgs")
        has_h = self._has_h if power is None else power != 0 and (self._has_h or self._is_swift)
        return from_cm(size or self._length_cm, has_h)

    def scales(
        self, arrays: Mapping[str, Hdf5Array], positions: str, velocities: list[str]
    ) -> dict[str, float]:
        """What makes positions comoving and velocities peculiar, where a is known or not needed."""
        powers = {}
        for name in velocities:
            usual = (
                0.0 if self._is_swift or "CentreOf" in positions else _HALO_A_POWER.get(name, 0.5)
            )
            stated = _power(arrays[name], _A_POWER)
            powers[name] = usual if stated is None else stated
        if (stated := _power(arrays[positions], _A_POWER)) not in (None, 1):
            powers[positions] = (stated or 0) - 1
        return {name: (self._a or 1) ** p for name, p in powers.items() if self._a or p == 0}


def _power(array: Hdf5Array, names: tuple[str, ...]) -> float | None:
    found = (hdf5.scalar(array.dataset.attrs, name) for name in names)
    return next((power for power in found if power is not None and abs(power) < 10), None)
