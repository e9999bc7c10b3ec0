"""What the rules look up in the config. The wildcard {run} is a folder below results/."""

import json
import os
import re

from bispoles.workflow import load_runs, to_flags

RUNS, JOBS = load_runs(workflow, config, ROOT)
TEMPORARY = RUNS.temporary  # results, unless the config names a scratch folder
ON_SCRATCH = bool(RUNS[RUNS.name].config["scratch"])
ON_SKY = any(plan.simulates_survey for plan in RUNS.values())
FORMATS = ("png", "pdf")


wildcard_constraints:
    run="|".join(map(re.escape, RUNS)),
    realization=r".+(?<!\.randoms)",
    region=r"\d+",
    shard=r"\d+",
    stage=r"\w+",


# The targets


def of_each_point(path, only_with=None):
    """The file of every point of the scan, or of the one run. `only_with` is a config key."""
    runs = [run for run in RUNS.points if only_with is None or RUNS[run].config[only_with]]
    if only_with != "fit_galaxies":
        runs = [run for run in runs if not RUNS[run].only_fits]
    return expand(path, run=runs)


def of_scan(path):
    has_no_table = RUNS.name in RUNS.points or RUNS[RUNS.name].only_fits
    return [] if has_no_table else expand(path, run=RUNS.name)


def usual_figures(path):
    figures = []
    for run in RUNS.points:
        plan = RUNS[run]
        names = [name.removeprefix("figures/") for name in plan.outputs() if "figures/" in name]
        figures += [(run, name) for name in names if name not in plan.on_request]
    first = RUNS[RUNS.name]
    if first.only_fits:
        return []
    if first.simulates and first.has_rings and first.config["runtime_grids"]:
        figures.append((RUNS.name, "runtime"))
    if RUNS.name not in RUNS.points:
        figures.append((RUNS.name, "scan"))
        if first.config["derivatives"]:
            figures.append((RUNS.name, "scan_errors"))
    return [expand(path, run=run, figure=name, format=FORMATS) for run, name in figures]


# Files that runs may share


def shared(stage, path, when=None):
    """An input that the points of a scan share, unless a scanned key changes its stage.

    `when` names an attribute of the run's plan, without which there is no such input.
    """

    def of_run(wildcards):
        if when and not getattr(RUNS[wildcards.run], when):
            return []
        return path.format(**dict(wildcards.items(), run=RUNS.folder(stage, wildcards.run)))

    return of_run


def only(when, path):
    """An input of the run itself, if its plan has the attribute `when`."""

    def of_run(wildcards):
        return path.format(run=wildcards.run) if getattr(RUNS[wildcards.run], when) else []

    return of_run


def geometries_of_field(wildcards):
    """A field waits for these, since without them fields could only pile up."""
    return expand("results/{run}/geometry.h5", run=RUNS.users_of_fields(wildcards.run))


def sums_of(run, realizations):
    """The sums of these realizations. A finished one keeps its files, however they were made."""
    config = RUNS[run].config
    folder = RUNS.folder("sums", run)
    files = []
    for name in realizations:
        stem = f"results/{folder}/sums/{name}"
        ways = {
            "sums": [f"{stem}.{shard}.h5" for shard in range(config["shards"])],
            "in_memory": [f"{stem}.in_memory.h5"],
        }
        wanted = ["in_memory", "sums"] if config["in_memory"] else ["sums", "in_memory"]
        finished = [way for way in wanted if RUNS.is_finished(ways[way][0], way, folder)]
        files += ways[(finished or wanted)[0]]
    return files


def sums_of_realizations(wildcards):
    return sums_of(wildcards.run, RUNS[wildcards.run].sources.realizations)


def sums_of_data(wildcards):
    return sums_of(wildcards.run, RUNS[wildcards.run].sources.data)


def sums_of_region(wildcards):
    return sums_of(wildcards.run, RUNS[wildcards.run].in_region(int(wildcards.region)))


def shards(stage, path):
    """Every shard of every region."""

    def of_run(wildcards):
        plan = RUNS[wildcards.run]
        folder = RUNS.folder(stage, wildcards.run)
        numbers = {"region": range(plan.n_regions), "shard": range(plan.config["shards"])}
        return expand(path, run=folder, **numbers)

    return of_run


def sides(side, path):
    """The low (0) or the high (1) side of each derivative."""

    def of_run(wildcards):
        runs = [derivative[side] for derivative in RUNS.derivatives(wildcards.run).values()]
        return [path.format(run=RUNS.folder("ensemble", run)) for run in runs]

    return of_run


# The user's own files


def as_inputs(paths):
    """Snakemake would take braces for wildcards, so such a file counts by its stamp alone."""
    return [os.path.normpath(path) for path in paths if "{" not in path]


def power_table(wildcards):
    return as_inputs(filter(None, [RUNS[wildcards.run].config["power_table"]]))


def field_of(run, realization):
    """The field's own path, and every file that holds its values."""
    file = RUNS.file(run, realization)
    if file:
        return file.path, list(file.parts)
    path = f"{TEMPORARY}/{RUNS.folder('field', run)}/fields/{realization}.h5"
    return path, [path]


def randoms_of(run, realization, on_grid=True):
    """Its randoms: those that were simulated, those on a shared grid, or the user's."""
    file = RUNS.file(run, realization)
    if RUNS[run].simulates_survey:
        return [f"{TEMPORARY}/{RUNS.folder('field', run)}/fields/{realization}.randoms.h5"]
    if file and file.shared_randoms and on_grid:
        return [f"results/{run}/randoms/{file.shared_randoms}.h5"]
    return file.randoms if file else []


def field_files(wildcards):
    return as_inputs(field_of(wildcards.run, wildcards.realization)[1])


def randoms_files(wildcards):
    return as_inputs(randoms_of(wildcards.run, wildcards.realization))


def field_flags(wildcards, input):
    """A function of `input` is no parameter that Snakemake follows, and scratch may move."""
    file = RUNS.file(wildcards.run, wildcards.realization)
    if file is None:
        return [*input.field, *to_flags({"randoms": list(input.randoms)})]
    randoms = input.randoms if file.shared_randoms else file.randoms
    return [file.path, *to_flags({"randoms": list(randoms), "axis": file.axis})]


def stamp_of_field(wildcards):
    file = RUNS.file(wildcards.run, wildcards.realization)
    return RUNS.stamp([*file.parts, *file.randoms]) if file else ""


def user_of_randoms(wildcards):
    return RUNS.first_with_randoms(wildcards.run, wildcards.randoms)


def files_for_randoms(wildcards):
    """The mock only tells the columns, so a change of it need not put them on the grid again."""
    file = user_of_randoms(wildcards)
    return as_inputs([*file.randoms, *filter(RUNS.is_made, [file.path])])


def flags_for_randoms(wildcards, input):
    file = user_of_randoms(wildcards)
    return [file.path, *to_flags({"randoms": file.randoms})]


def randoms_of_region(wildcards):
    """Those of the region's first realization. A box has none."""
    plan = RUNS[wildcards.run]
    first = plan.in_region(int(wildcards.region))[0]
    return randoms_of(wildcards.run, first, on_grid=False) if plan.is_survey else []


def region_flags(wildcards, input):
    paths = input.randoms if RUNS[wildcards.run].simulates else randoms_of_region(wildcards)
    return to_flags({"randoms": list(paths)})


# Fits and figures


def fitted_result(wildcards):
    if RUNS[wildcards.run].sample_files:
        return RUNS[wildcards.run].sample_files[0]
    stage = "data" if RUNS[wildcards.run].has_data else "ensemble"
    return f"results/{RUNS.folder(stage, wildcards.run)}/{stage}.h5"


def files_of_samples(wildcards):
    return as_inputs(RUNS[wildcards.run].sample_files[1:])


def window_of_fit(wildcards):
    plan = RUNS[wildcards.run]
    return f"results/{wildcards.run}/window.h5" if plan.has_window and plan.fits_own_result else []


def mocks_of_fit(wildcards):
    """The file from which the fit of galaxies takes its covariance, unless it takes a kind."""
    if RUNS[wildcards.run].sample_files:
        return []
    files = {
        "mocks": f"results/{wildcards.run}/mocks.h5",
        "ensemble": f"results/{RUNS.folder('ensemble', wildcards.run)}/ensemble.h5",
    }
    return files.get(RUNS[wildcards.run].covariance_of_fit(), [])


def chain_files():
    if any(plan.config["max_steps"] == 0 for plan in RUNS.values()):
        return []
    return ["chain.txt", "chain.paramnames", "chain.ranges", "corner.png"]


def figure_flags(wildcards):
    """The kind of figure, and which bin and multipoles it shows."""
    return RUNS[wildcards.run].figures.get(wildcards.figure, [wildcards.figure])


def table_of_figure(wildcards):
    tables = {"fit": ["fit.csv"], "window": ["window.h5"], "fisher": ["fisher.csv"]}
    return [f"results/{wildcards.run}/{name}" for name in tables.get(wildcards.figure, [])]


def category_of_figure(wildcards):
    is_the_papers = wildcards.figure.startswith(("binning", "triangles", "multipoles"))
    return "Paper" if is_the_papers else "Beyond"


def scan_values(wildcards):
    return [json.dumps(values) for values in RUNS.points.values()]


def scan_labels(wildcards):
    return [", ".join(map(" = ".join, values.items())) for values in RUNS.points.values()]


def group_of_realization(wildcards):
    """Shards are separate jobs. Otherwise a cluster runs a realization's three rules as one."""
    return "realization" if RUNS[wildcards.run].config["shards"] == 1 else None
