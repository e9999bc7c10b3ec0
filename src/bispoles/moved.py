"""Keeps the module paths of bispoles 0.1 importable, for the workflow folders that it wrote.

Nothing in the package imports from these paths, and a test keeps new modules off them.
"""

import importlib
import sys
from collections.abc import Sequence
from importlib.machinery import ModuleSpec, PathFinder
from types import ModuleType
from typing import Any

from bispoles import lazy

# A module that is gone, and its heir; or a single name that went elsewhere, and its place today.
MOVED = {
    "arguments": "flags",
    "arrays": "fields.arrays",
    "assignment": "fields.assignment",
    "binning": "rings.fine_bins",
    "binning.Binning": "rings.fine_bins.FineBins",
    "catalogues": "fields.catalogue",
    "catalogues.NARROWEST_SPREAD": "fields.guards.NARROWEST_SPREAD",
    "catalogues.WIDEST_SPREAD": "fields.guards.WIDEST_SPREAD",
    "cells": "rings.cells",
    "cellsums": "rings.cell_sums",
    "closure": "rings.closure",
    "comparison": "results.comparison",
    "compiled": "compute.compiled",
    "costs": "rings.costs",
    "costs.GB": "compute.machine.GB",
    "costs.INTERPRETER_BYTES": "compute.budget.INTERPRETER_BYTES",
    "costs.Plan": "rings.costs.RingPlan",
    "costs.START_SECONDS": "compute.budget.START_SECONDS",
    "costs.check_modes_fit": "release_0_1.check_modes_fit",
    "costs.modes_bytes": "fields.waves.WaveVectors.modes_bytes.fget",
    "costs.transform_bytes": "fields.waves.WaveVectors.transform_bytes",
    "direct": "rings.direct",
    "ensemble": "release_0_1",
    "fft": "compute.fft",
    "fields.Field": "fields.field.Field",
    "fields.Grid": "fields.grid.Grid",
    "fields.SelfPairs": "fields.field.SelfPairs",
    "fields.Spectrum": "fields.field.Spectrum",
    "fit": "results.fit",
    "fit.SUBSETS": "results.comparison.SUBSETS",
    "fourier": "fields.modes",
    "geometry": "rings.geometry",
    "harmonics": "fields.harmonics",
    "io.binary": "readers.numpy_files",
    "io.binary.CBIN_HEADER": "readers.cubes.CBIN_HEADER",
    "io.binary.RawArray": "io.raw.RawArray",
    "io.binary.open_raw": "readers.cubes.open_raw",
    "io.cmfast": "readers.cmfast",
    "io.columns": "readers.columns",
    "io.field": "workflow.simulation",
    "io.formats": "readers.formats",
    "io.formats.Content": "readers.content.Content",
    "io.formats.MAX_TABLE_COLUMNS": "readers.table.MAX_TABLE_COLUMNS",
    "io.formats.from_array": "readers.arrays.from_array",
    "io.gadget": "readers.snapshot",
    "io.gadget.PART_NAME": "readers.parts.PART_NAME",
    "io.gadget.part_paths": "readers.parts.part_paths",
    "io.hdf5.Hdf5Array": "io.hdf5_arrays.Hdf5Array",
    "io.hdf5.datasets": "io.hdf5_arrays.datasets",
    "io.power_table": "theory.power_table",
    "io.prediction": "workflow.simulation",
    "io.reading": "readers.reading",
    "io.results": "results.files",
    "io.results.load": "results.result.load_result",
    "io.stages": "rings.files",
    "io.stages.read_profile": "release_0_1.read_profile",
    "io.stages.read_realizations": "workflow.stages.read_realizations",
    "io.stages.write_geometry": "release_0_1.write_geometry",
    "io.stages.write_moments": "workflow.stages.write_moments",
    "io.stages.write_store": "release_0_1.write_store",
    "io.text.CHUNK_CHARACTERS": "io.text_table.CHUNK_CHARACTERS",
    "io.text.MAX_LINE": "io.text_table.MAX_LINE",
    "io.text.MAX_PREAMBLE": "io.text_table.MAX_PREAMBLE",
    "io.text.TextTable": "io.text_table.TextTable",
    "lattice": "rings.nested_grids",
    "lattice.LANES": "compute.machine.LANES",
    "layout": "rings.layout",
    "machine": "compute.machine",
    "moments": "rings.moments",
    "multipoles": "rings.multipoles",
    "options": "readers.options",
    "options.WINDOWS": "settings.options.WINDOWS",
    "options.refuse_unknown": "errors.refuse_unknown",
    "parallel": "compute.parallel",
    "plots.overview.CORNERS": "plots.multipoles.CORNERS",
    "plots.overview.plot_result": "plots.choice.plot_result",
    "points": "fields.points",
    "points.from_columns": "readers.table.from_columns",
    "power": "rings.ring_power",
    "power.POWER_COLUMNS": "results.assembly.POWER_COLUMNS",
    "power.power_multipoles": "power_spectrum.power_multipoles",
    "result": "results.result",
    "rings.MAX_RINGS": "rings.annuli.MAX_RINGS",
    "rings.Rings": "rings.annuli.Rings",
    "rings.make_rings": "rings.annuli.make_rings",
    "runtime": "rings.timing",
    "settings.COLLINEAR": "rings.settings.COLLINEAR",
    "settings.DEFAULT_K1_BINS": "rings.settings.DEFAULT_K1_BINS",
    "settings.EDGE_TOLERANCE": "settings.common.EDGE_TOLERANCE",
    "settings.MAX_ELL": "settings.common.MAX_ELL",
    "settings.MAX_GRID": "settings.checks.MAX_GRID",
    "settings.MAX_K1_BINS": "rings.settings.MAX_K1_BINS",
    "settings.MAX_SHAPE_BINS": "rings.settings.MAX_SHAPE_BINS",
    "settings.MIN_FIT_REALIZATIONS": "settings.common.MIN_FIT_REALIZATIONS",
    "settings.MIN_GRID": "settings.checks.MIN_GRID",
    "settings.PAPER_SHAPE_BINS": "rings.settings.PAPER_SHAPE_BINS",
    "settings.Settings": "rings.settings.RingSettings",
    "settings.TIE_TOLERANCE": "rings.settings.TIE_TOLERANCE",
    "settings.check_box": "settings.checks.check_box",
    "settings.check_shape": "settings.checks.check_shape",
    "settings.list_multipoles": "settings.common.list_multipoles",
    "settings.no_triangles": "rings.settings.no_triangles",
    "settings.one_of": "settings.checks.one_of",
    "settings.paper_ring_edges": "rings.settings.paper_ring_edges",
    "settings.resolve": "rings.settings.resolve",
    "settings.whole_number": "settings.checks.whole_number",
    "shot_noise": "rings.shot_noise",
    "simd": "compute.simd",
    "simd.PAIRS": "compute.machine.PAIRS",
    "simulate": "theory.simulation",
    "spectra": "theory.power_models",
    "steps": "rings.steps",
    "steps.Profile": "release_0_1.Profile",
    "steps.make_profile": "release_0_1.make_profile",
    "steps.provenance": "fields.field.provenance",
    "store": "rings.store",
    "store.empty_blocks": "compute.fft.empty_aligned",
    "theory.binned.SPARE_NODES": "theory.ring_bins.SPARE_NODES",
    "theory.binned.VANISHING": "theory.ring_bins.VANISHING",
    "theory.binned.VOXEL": "theory.ring_bins.VOXEL",
    "theory.binned.continuum_totals": "theory.ring_bins.continuum_totals",
    "theory.local.predict": "theory.ring_bins.predict",
    "tiles": "rings.tiles",
    "unmixing": "rings.unmixing",
    "workflow.flags": "workflow.script_flags",
    "workflow.flags.power_spectrum": "theory.power_table.power_spectrum",
    "workflow.jobs.default_budget": "release_0_1.default_budget",
    "workflow.jobs.size_jobs": "release_0_1.size_jobs",
    "workflow.run.CLUSTER_THREADS": "workflow.schedule.CLUSTER_THREADS",
    "workflow.run.FEW_CELLS": "rings.binning.FEW_CELLS",
    "workflow.run.FIGURE_NAME": "workflow.outputs.FIGURE_NAME",
}


class _Finder:
    """Answers the import of a module that is gone with a copy of the one that replaced it.

    A module that still exists gets a `__getattr__`, which finds the names that moved out of it.
    """

    def __init__(self) -> None:
        self._moved_names: dict[str, dict[str, str]] = {}
        for old, new in MOVED.items():
            module, _, name = f"bispoles.{old}".rpartition(".")
            if module != "bispoles" and not _is_module(old):
                self._moved_names.setdefault(module, {})[name] = new

    def find_spec(self, name: str, path: Sequence[str] | None, _: Any = None) -> ModuleSpec | None:
        old = name.removeprefix("bispoles.")
        if name != old and _is_module(old):
            return ModuleSpec(name, self)  # type: ignore[arg-type]
        if name not in self._moved_names or not (spec := PathFinder.find_spec(name, path)):
            return None
        loader: Any = spec.loader
        execute = loader.exec_module

        def exec_module(module: ModuleType) -> None:
            execute(module)
            vars(module)["__getattr__"] = lazy.getter(name, self._moved_names[name])

        loader.exec_module = exec_module
        return spec

    def create_module(self, _: ModuleSpec) -> None:
        return None

    def exec_module(self, module: ModuleType) -> None:
        name = module.__name__
        heir = importlib.import_module(f"bispoles.{MOVED[name.removeprefix('bispoles.')]}")
        moved_names = self._moved_names.get(name, {})
        vars(module).update(
            {
                key: value
                for key, value in vars(heir).items()
                if key[:2] != "__" and key not in moved_names
            },
            __getattr__=lazy.getter(name, moved_names),
        )


def _is_module(old: str) -> bool:
    """0.1 had modules at the top, in io, and one in workflow that moved."""
    parent = old.rpartition(".")[0]
    return old in MOVED and parent in ("", "io", "workflow")


def install() -> None:
    sys.meta_path.insert(0, _Finder())
