"""Simulate or read fields, measure their bispectrum multipoles, and draw the figures."""

from pathlib import Path

from snakemake.utils import min_version

min_version("9.27")

ROOT = Path(str(workflow.current_basedir))


# The paper's run. Further configfile lines, --configfile and --config are laid over it.
configfile: ROOT / "config/config.yaml"


report: "workflow/report/workflow.rst"


include: "workflow/rules/common.smk"
include: "workflow/rules/measure.smk"
include: "workflow/rules/analyse.smk"
include: "workflow/rules/survey.smk"
include: "workflow/rules/compare.smk"
include: "workflow/rules/draw.smk"


rule all:
    input:
        of_each_point("results/{run}/multipoles.csv"),
        of_each_point("results/{run}/summary.md"),
        of_each_point("results/{run}/mocks.h5", only_with="n_mocks"),
        of_each_point("results/{run}/galaxies/summary.md", only_with="fit_galaxies"),
        of_each_point("results/{run}/fisher.csv", only_with="derivatives"),
        of_scan("results/{run}/scan.csv"),
        usual_figures("results/{run}/figures/{figure}.{format}"),
    default_target: True


rule runtime:
    """The paper's run-time figure, up to large grids."""
    input:
        expand("results/{run}/figures/runtime_full.png", run=RUNS.name),


onstart:
    RUNS.remove_leftovers()


onsuccess:
    RUNS.remove_outdated_figures()
