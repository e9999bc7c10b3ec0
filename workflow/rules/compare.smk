"""Rules over several runs: the table of a scan, a forecast, and the paper's timings."""


rule scan:
    """The rows of every point of the scan, with a column for each scanned key."""
    input:
        settings="results/{run}/settings/scan.json",
        results=of_each_point("results/{run}/multipoles.h5"),
    output:
        "results/{run}/scan.csv",
    log:
        "results/{run}/logs/scan.log",
    params:
        points=scan_values,
    threads: JOBS.threads("tables")
    resources:
        **JOBS.resources("tables"),
    conda:
        "../../envs/environment.yaml"
    shell:
        '"$BISPOLES_PYTHON" "$BISPOLES_SCRIPTS/scan.py" --settings {input.settings:q}'
        " {input.results:q} --values {params.points:q} -o {output:q} > {log:q} 2>&1"


rule fisher:
    """The errors that one realization would give, from the derivatives of the multipoles."""
    input:
        settings="results/{run}/settings/fisher.json",
        fiducial=shared("ensemble", "results/{run}/ensemble.h5"),
        low=sides(0, "results/{run}/ensemble.h5"),
        high=sides(1, "results/{run}/ensemble.h5"),
    output:
        "results/{run}/fisher.csv",
        "results/{run}/fisher_convergence.csv",
    log:
        "results/{run}/logs/fisher.log",
    params:
        names=lambda wildcards: list(RUNS.derivatives(wildcards.run)),
        steps=lambda wildcards: [step for _, _, step in RUNS.derivatives(wildcards.run).values()],
    threads: JOBS.threads("covariance")
    resources:
        **JOBS.resources("covariance"),
    conda:
        "../../envs/environment.yaml"
    shell:
        '"$BISPOLES_PYTHON" "$BISPOLES_SCRIPTS/forecast.py" --settings {input.settings:q}'
        " {input.fiducial:q} --low {input.low:q} --high {input.high:q}"
        " --names {params.names:q} --steps {params.steps} -o {output:q} > {log:q} 2>&1"


rule time_runtime:
    """Steps I and II on one core, for several grids."""
    input:
        settings="results/{run}/settings/runtime.json",
        # It is not read. Every job waits for the geometry, which would wait for this one's core.
        geometry=ancient(shared("geometry", "results/{run}/geometry.h5")),
    output:
        "results/{run}/runtime.csv",
    log:
        "results/{run}/logs/runtime.log",
    threads: JOBS.threads("runtime")
    resources:
        **JOBS.resources("runtime"),
    conda:
        "../../envs/environment.yaml"
    shell:
        '"$BISPOLES_PYTHON" "$BISPOLES_SCRIPTS/runtime.py" --settings {input.settings:q}'
        " --memory-gb {resources.budget_gb} -o {output:q} > {log:q} 2>&1"


use rule time_runtime as time_runtime_full with:
    input:
        settings="results/{run}/settings/runtime_full.json",
    output:
        "results/{run}/runtime_full.csv",
    log:
        "results/{run}/logs/runtime_full.log",
    resources:
        **JOBS.resources("runtime_full"),
