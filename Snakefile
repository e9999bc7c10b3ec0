"""Simulate or read fields, measure their bispectrum multipoles, and draw the figures."""

from snakemake.utils import min_version

min_version("9.27")


report: "workflow/report/workflow.rst"


include: "workflow/rules/common.smk"
include: "workflow/rules/measure.smk"
include: "workflow/rules/simulate.smk"
include: "workflow/rules/analyse.smk"
include: "workflow/rules/window.smk"
include: "workflow/rules/mocks.smk"
include: "workflow/rules/galaxies.smk"
include: "workflow/rules/figures.smk"
include: "workflow/rules/runtime.smk"


rule all:
    input:
        f"{RESULTS}/multipoles.csv",
        f"{RESULTS}/summary.md",
        figure_files(*RUN.default_figures),
        figure_files("binning") if RUN.has_rings else [],
        figure_files("fit") if RUN.fits else [],
        figure_files("window") if config["make_window"] else [],
        f"{RESULTS}/mocks.h5" if config["n_mocks"] else [],
        f"{RESULTS}/galaxies/summary.md" if config["fit_galaxies"] else [],
        figure_files("runtime") if TIMES_RINGS else [],
    default_target: True


rule runtime:
    """The paper's run-time figure, up to large grids."""
    input:
        figure_files("runtime_full"),


onstart:
    RUN.remove_leftovers()


onsuccess:
    RUN.remove_outdated_figures()
