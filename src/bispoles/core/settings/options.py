"""Every option, declared once. It needs no NumPy, so that `--help` is quick.

Flags, checks, docstrings, the config's schema and the reference page all follow from these lists.
After an edit, run `make reference`.
"""

import textwrap
from collections.abc import Callable, Mapping
from math import inf
from typing import Any, TypeVar

from bispoles.core.settings.option import Option
from bispoles.core.settings.registry import BY_BINNING

WINDOWS = ("ngp", "cic", "tsc", "pcs")  # B-splines of order 1 to 4
_RINGS = ("shapes",)
_SHELLS = ("shells",)
_TRIPOLAR = ("tripolar",)
_MANY = (1, inf)
_EDGES = (2, inf)
_RANGE = (2, 2)
_AXES = (3, 3)
_SIDES = (1, 3)

# fmt: off
BOX_SIZE = Option("box_size", float, "One length, or Lx Ly Lz. Every k is in its inverse.",
                  _SIDES, above=0)
LENGTH_UNIT = Option("length_unit", str, "The unit of the box, such as Mpc/h. A catalogue that "
                     "states another is converted.")
OMEGA_M = Option("omega_m", float, "Ω_m of flat ΛCDM: it turns a survey's redshifts and a "
                 "radio cube's axes into Mpc/h, and sets the horizon's wedge.", above=0, most=1)

BINS = [
    Option("binning", str, "shapes, the default, is the paper's ring estimator, in bins of (k1, "
           "mu, t). shells has bins of (k1, k2, k3), and tripolar is DESI's basis.",
           choices=tuple(BY_BINNING)),
    Option("k1_edges", float, "Bins [low, high) of the longest side. Default: 10 logarithmic "
           "bins over the whole range.", _EDGES, binnings=_RINGS),
    Option("shape_bins", int, "Bins of mu and of t: one number, or one for each of ell = 0, 2, "
           "4, ... Default: the paper's 12 12 8 6.", _MANY, least=1, default=[12, 12, 8, 6],
           binnings=_RINGS),
    Option("ring_edges", float, "In units of 2 pi / min(Lx, Ly). Default: the paper's.", _EDGES,
           binnings=_RINGS),
    Option("cell_radii", str, "A side's k_perp: the rms over a cell's triangles (the default), or "
           "the paper's mean over the ring.", choices=("triangles", "rings"), default="triangles",
           binnings=_RINGS),
    Option("k_edges", float, "Shells [low, high). Default: about 20 equal ones.", _EDGES,
           binnings=_SHELLS + _TRIPOLAR, implies="shells"),
    Option("lmax", int, "The highest multipole. Default: 6, or 4 for shells.", least=0, default=6,
           binnings=_RINGS + _SHELLS),
    Option("mmax", int, "The highest m. Default: every m.", least=0, binnings=_SHELLS),
    Option("odd", bool, "Measure odd ell too.", default=False, binnings=_RINGS + _SHELLS),
    Option("poles", str, "Each is ell1, ell2 and L, such as 202. Default: 000 202.", _MANY,
           binnings=_TRIPOLAR, implies="tripolar"),
    Option("diagonal", bool, "Only the rows whose two shells are the same.", binnings=_TRIPOLAR,
           implies="tripolar"),
    Option("power_edges", float, "The shells of the power spectrum, up to Nyquist. Default: one "
           "for each multiple of the box's longest wave, up to the one that holds the last edge "
           "of B.", _EDGES),
    Option("los", str, "The axis of the line of sight. Default: a cube's spectral axis, or else "
           "z, the last axis. A survey's default is each point's own direction. For a catalogue "
           "with velocities, xyz or [x, y, z] takes the mean over the three axes.",
           choices=("x", "y", "z", "xy", "xz", "yz", "xyz")),
    Option("observer", float, "The line of sight points from here, in the box's coordinates.",
           _AXES, binnings=_SHELLS + _TRIPOLAR, implies="shells"),
    Option("precision", str, "Of the long sums. Default: single.", choices=("single", "double"),
           default="single"),
]
CUTS = [
    Option("wedge", float, "Keep only modes with |k_par| >= k_par_min + wedge k_perp. horizon "
           "takes the slope from redshift and omega_m.", choices=("horizon",), least=0),
    Option("k_par_min", float, "The least |k_par| of a mode, at k_perp = 0.", least=0),
    Option("k_par_max", float, "The greatest |k_par| of a mode.", least=0),
    Option("k_perp_min", float, "The least k_perp of a mode.", least=0),
    Option("k_perp_max", float, "The greatest k_perp of a mode.", least=0),
    Option("redshift", float, "Of the horizon's wedge, and in a config of a box whose cosmology "
           "is fitted. Default for a light cone: that of its highest chunk.", least=0),
]
RESOURCES = [
    Option("threads", int, "Of one measurement or job. Default: every core, or OMP_NUM_THREADS. "
           "The workflow shares the cores among its jobs, and takes 4 on a cluster.", least=1),
    Option("memory_gb", float, "A budget in GB, kept by working in blocks. Arrays that you hold "
           "are not counted. Default in the workflow: 4, or what the grid needs.", above=0),
]
FILES = [
    Option("dataset", str, "Which array or group of an HDF5 or .npz file, FITS HDU, or PartTypeN."),
    LENGTH_UNIT,
    Option("raw_shape", int, "The shape of a raw binary file.", _AXES),
    Option("raw_dtype", str, "Its NumPy number type, such as '<f4'."),
    Option("raw_order", str, "The memory order of raw binary, cbin or Fortran records.",
           choices=("C", "F")),
]
GRIDS = [
    Option("contrast", bool, "Divide a grid by its mean, which turns a density into a contrast."),
    Option("window", str, "Remove this assignment window from a grid.", choices=WINDOWS),
]
CONES = [
    Option("slices", int, "Measure only the slices START <= i < STOP along the line of sight.",
           _RANGE, least=0, increasing=True),
    Option("chunks", int, "Measure this many equal runs of the slices.", least=1, config=None),
    Option("taper", str, "Multiply each run of slices by this window of SciPy's, such as hann, "
           "blackman-harris or tukey:0.3. B and P are corrected for it."),
]
CATALOGUES = [
    Option("n_grid", int, "The grid that points are assigned to, or that is simulated: one side, "
           "or three.", _SIDES, config={"type": "integer", "minimum": 4, "maximum": 8192,
                                        "description": "the number of cells along a side"}),
    Option("assignment", str, "How points are spread over cells. Default: pcs.", choices=WINDOWS),
    Option("interlace", bool, "Assign to two grids, which cancels the odd aliases. It is on by "
           "default.", negatable=True),
    Option("shot_noise", bool, "Subtract Poisson noise from P and B. It is on by default; "
           "particles from a lattice or a glass have none.", negatable=True),
    Option("columns", str, "A name for each column, such as id x y z w. Unknown names are "
           "skipped.", (3, inf)),
    Option("positions", str, "One vector column, or three columns.", _SIDES),
    Option("velocities", str, "Likewise, or the line of sight's column. In Python, also an "
           "(n, 3) array.", _SIDES),
    Option("weights", str, "Columns to multiply, or none. In Python, also an array. Default: the "
           "column w or weight, or a snapshot's masses.", _MANY, negatable=True),
    Option("where", str, "Keep the points that meet each condition on a column, such as "
           "'mass >= 1e13'. A survey's randoms are not cut.", _MANY),
    Option("position_scale", float, "Multiplies the positions, and the box that a file states "
           "(0.001 turns kpc into Mpc).", above=0),
    Option("velocity_factor", float, "Moves points along the line of sight by this times their "
           "velocity: (1 + z) / H(z). header takes it from a snapshot.", choices=("header",)),
]
SURVEYS = [
    Option("randoms", str, "Files or tables of randoms. They make the source a survey.", _MANY,
           binnings=_SHELLS + _TRIPOLAR, implies="shells"),
    OMEGA_M,
    Option("z_range", float, "Keep the points with low <= Z < high.", _RANGE, least=0,
           increasing=True),
    Option("fkp_p0", float, "Make FKP weights 1 / (1 + n̄ fkp_p0), in place of a column of them.",
           least=0),
    Option("density_power", float, "Multiply f by n̄ to this power. DESI takes -1/3 for B.",
           least=-3, most=3),
    Option("plain_power", bool, "Measure P without the weight of density_power, as DESI does."),
    Option("periodic", bool, "Galaxies and randoms fill a periodic box, as after reconstruction. "
           "Then n̄ = N / V, points are wrapped, and the result is a box's."),
    Option("fkp_in_alpha", bool, "Take α as the ratio of the sums of w f, as DESI does, not of w."),
    Option("norm_cell", float, "Take I_2 and I_3 from the randoms on cells of this size, as DESI "
           "does with 10 Mpc/h, and not from n̄.", above=0),
    Option("fkp_weights", str, "The column of FKP weights f, or none. Default: WEIGHT_FKP."),
    Option("density", str, "The column of n̄, or none to estimate it. Default: NX or NZ."),
    Option("randoms_columns", str, "As columns, where the randoms differ.", (3, inf)),
    Option("randoms_positions", str, "As positions, where the randoms differ.", _SIDES),
    Option("randoms_weights", str, "As weights, where the randoms differ.", _MANY, negatable=True),
    Option("randoms_fkp_weights", str, "As fkp_weights, where the randoms differ."),
    Option("randoms_density", str, "As density, where the randoms differ."),
]
POTENTIAL = [
    Option("a_s", float, "For f_NL beside a table or a power law: the amplitude of the primordial "
           "spectrum at 0.05 / Mpc, such as 2.1e-9.", above=0, most=1e-3),
    Option("n_s", float, "Its tilt, such as 0.965. Lengths in Mpc/h also need little_h.", above=0,
           most=2),
]
NON_GAUSSIANITY = [
    Option("f_nl_local", float, "f_NL of the local shape, in a field with gravity. It is not f_ng.",
           least=-10**7, most=10**7),
    Option("f_nl_equilateral", float, "Likewise of the equilateral shape.", least=-10**7,
           most=10**7),
    Option("f_nl_orthogonal_cmb", float, "Likewise of Planck's orthogonal shape.", least=-10**7,
           most=10**7),
    Option("f_nl_orthogonal", float, "BOSS's orthogonal shape can be fitted, but not simulated, so "
           "this must be 0."),
    Option("b_phi", float, "The bias of local f_NL. Default: 2 δ_c (b1 - p_phi).", least=-100,
           most=100),
    Option("b_phi_delta", float, "Its second bias. Default: the universal relation.", least=-100,
           most=100),
    Option("p_phi", float, "p in the default of b_phi. Default: 1.", least=-20, most=20),
]
TRACER = [
    Option("b1", float, "The linear bias. With it, simulations and mocks have gravity (2LPT), and "
           "f_ng and beta1 do not apply.", least=-20, most=20),
    Option("b2", float, "The quadratic bias, as in theory.SecondOrder. Default: 0.", least=-100,
           most=100),
    Option("growth_rate", float, "f, which sets the distortion by gravity. Default: 0.", least=0,
           most=5),
    *NON_GAUSSIANITY,
]
BLUR = [
    Option("redshift_error", float, "The rms error of a position along the line of sight, as a "
           "length.", least=0),
    Option("beam", float, "The rms width of a Gaussian beam across it, as a length: FWHM / 2.355. "
           "Default in a fit: that of a radio cube's header.", least=0),
]
MODEL = [
    Option("f_ng", float, "The test field's quadratic coefficient.", least=-10**6, most=10**6,
           default=0.5),
    Option("beta1", float, "Its linear distortion parameter.", above=-1, most=100, default=1.0),
    *TRACER,
    *POTENTIAL,
    *BLUR,
    Option("noise", float, "The power of white noise that the test field gets after its blur, in "
           "length³: a cell's variance times its volume.", least=0),
    Option("paired", bool, "A realization with gravity is the mean of the fields of δ and of -δ."),
    Option("power_index", float, "n in P = A k^n.", least=-6, most=6, default=-2.0),
    Option("power_amplitude", float, "A in P = A k^n.", above=0, default=1.0),
    Option("power_table", str, "The path of a CLASS or CAMB table, in place of the power law."),
    Option("power_table_unit", str, "The unit of its k.", choices=("h/Mpc", "1/Mpc")),
    LENGTH_UNIT,
    Option("little_h", float, "H0 / 100, to convert the table's unit, and for a_s.", least=0.2,
           most=2),
]
FIT = [
    Option("power_range", float, "The lowest and the highest k of P in a fit of galaxies, in "
           "h/Mpc. Default: 0 0.2.", _RANGE, least=0),
    Option("k_range", float, "Those of the sides of B; 0 0 leaves B out. Default: 0 0.08.", _RANGE,
           least=0),
    Option("priors", str, "NAME=VALUE fixes a parameter, NAME=MEAN:WIDTH gives it a Gaussian "
           "prior, and NAME=free a flat one.", _MANY),
    Option("assumed_omega_m", float, "For a fit of the cosmology: the Ω_m that turned redshifts "
           "into distances. Default: a survey's own; a box has true distances.", above=0, most=1),
    Option("truth", str, "NAME=VALUE: a true value, for the corner plot and the pulls of mocks.",
           _MANY),
    Option("mean_density", float, "Galaxies per (Mpc/h)³, the unit of the model's noise. Default: "
           "from the result's shot noise.", above=0),
    Option("max_steps", int, "The most steps of each walker of the chain; 0 skips the chain. "
           "Default: 20000.", least=0),
]
RUN = [
    Option("name", str, "The folder under results/.", default="files", config={
        "pattern": r"^[^\s./\\{}]([^/\\{}\x00-\x1f]{0,78}[^\s/\\{}])?$",
        "description": "a folder name of up to 80 letters, without slashes or braces"}),
    Option("cell_size", float, "The length of a simulated cell, in place of box_size.", above=0),
    Option("n_realizations", int, "How many to simulate.", least=1, most=10000, default=50),
    Option("seed", int, "A realization depends on this and on its number alone.", least=0,
           most=2**63 - 1, default=1),
    Option("k1_range", float, "In place of k1_edges: a range, cut into logarithmic bins.", _RANGE,
           above=0, binnings=_RINGS),
    Option("k1_bins", int, "How many bins k1_range has.", least=1, most=1000, default=10,
           binnings=_RINGS),
    Option("power_step", float, "In place of power_edges: the width of equal shells of P, from 0 "
           "to power_max.", above=0),
    Option("power_max", float, "The last edge of those shells.", above=0),
    Option("draw_k1_bins", str, "Which k1 bins get their own figures. Default: all if you chose "
           "the bins. Name another figure's file to draw it.", choices=("all", "highest"),
           binnings=_RINGS),
    Option("delta_sigma", str, "The σ in Δ: the error of the mean, or the scatter of one "
           "realization.", choices=("mean", "realization"), default="mean"),
    Option("files", str, "Paths or globs, measured in place of the simulation.", _MANY),
    Option("data", str, "The path of one catalogue to set against the files."),
    Option("data_randoms", str, "Its randoms, if they are not those of the mocks.", _MANY),
    Option("own_randoms", bool, "Whether each mock has its own randoms. Default: if their names "
           "pair up."),
    Option("regions", str, "Names that stand in turn for {region} in files, randoms and data. "
           "The regions' results are combined.", (2, inf)),
    Option("predict", bool, "Whether to predict and fit. Default: only for simulations."),
    Option("footprint", float, "Simulate a survey within these limits of RA, Dec and distance, "
           "with its window and its covariance.", (6, 6)),
    Option("n_galaxies", int, "The mean number of galaxies in that footprint.", least=1000,
           most=10**8, default=500_000),
    Option("make_window", bool, "Also make the window matrices, in `shards` jobs."),
    Option("window_precision", float, "Their error, in units of each bin's monopole. "
           "Default: 0.003, rising to 0.01 for a thousand bins.", least=1e-4, most=1),
    Option("n_mocks", int, "Also simulate this many mocks of the survey, in `shards` jobs. They "
           "are Gaussian, or with b1 and power_table have gravity.", least=1, most=10**6),
    Option("radial_constraint", bool, "The mocks' randoms take their redshifts from the galaxies."),
    Option("full_resolution", bool, "The mocks fill the survey's whole box, with a finer lattice."),
    Option("fit_galaxies", bool, "Also fit the cosmology and the biases; or with power_table, the "
           "growth rate."),
    Option("samples", str, "The path of a YAML file of samples, which are then fitted jointly."),
    Option("fit_covariance", str, "That fit's covariance. Default: from n_mocks, or from the files "
           "if there is data, or else analytic for a box and gaussian for a survey.",
           choices=("gaussian", "analytic", "sample", "banded")),
    Option("scan", dict, "Any keys, each with a list of values. Every combination is a run, in a "
           "folder named by its values."),
    Option("derivatives", dict, "For a Fisher forecast: keys of the test field, each with its "
           "step; or names, each with low and high files and a step."),
    Option("in_memory", bool, "Simulate and sum each realization in one job, without temporary "
           "files."),
    Option("temp_gb", float, "The most GB of temporary files in a local run. Default: half of the "
           "free memory or a quarter of the free disk, whichever is less, but at least 10.",
           above=0),
    Option("shards", int, "The number of jobs that share the sums of one realization.", least=1,
           most=1000, default=1),
    Option("scratch", str, "A folder on each node's own disk for temporary files.", config={
        "pattern": r"^([^{}]|\$\{\w+\})+$", "description": "a folder, such as $TMPDIR"}),
    Option("runtime_grids", int, "The grids to time in every simulated run, or [] for none.",
           (0, inf), least=8, most=1024),
    Option("runtime_full_grids", int, "The grids that `snakemake runtime` times.", _MANY, least=8,
           most=1024, default=[16, 24, 32, 40, 64, 96, 128, 192, 256, 384]),
]
# fmt: on

READING_GROUPS = {
    "any input": FILES,
    "grids": GRIDS,
    "light cones": CONES,
    "catalogues": CATALOGUES,
    "surveys": SURVEYS,
}
SETTING_GROUPS = {"what to measure": [BOX_SIZE, *BINS], "mode cuts, on all three sides": CUTS}
READING = [option for group in READING_GROUPS.values() for option in group]
OPTIONS = {o.name: o for o in [BOX_SIZE, *BINS, *CUTS, *RESOURCES, *READING, *MODEL, *FIT, *RUN]}

Documented = TypeVar("Documented")


def names_of(options: list[Option]) -> tuple[str, ...]:
    return tuple(option.name for option in options)


def implied_binning(given: Mapping[str, Any]) -> str | None:
    """The binning that some options choose. One that fits them all comes first."""
    options = [OPTIONS[name] for name in given if name in OPTIONS and is_set(given[name])]
    implied = [option.implies for option in options if option.implies]
    fitting = [name for name in implied if all(takes(name, option) for option in options)]
    return next(iter(fitting or implied), None)


def is_set(value: object) -> bool:
    return value is not None and value is not False


def takes(binning: str, option: Option) -> bool:
    return not option.binnings or binning in option.binnings


def documents(options: list[Option]) -> Callable[[Documented], Documented]:
    """A decorator that writes these options into a docstring, in place of the word OPTIONS."""
    entries = [
        f"{option.name} : {option.wanted}\n" + textwrap.indent(textwrap.fill(option.help), "    ")
        for option in options
    ]

    def decorate(item: Documented) -> Documented:
        summary, _, body = (item.__doc__ or "").partition("\n")
        item.__doc__ = f"{summary}\n" + textwrap.dedent(body).replace("OPTIONS", "\n".join(entries))
        return item

    return decorate
