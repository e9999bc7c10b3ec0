for stem in ("runtime", "runtime_full"):

    rule:
        name:
            f"time_{stem}"
        output:
            f"{RESULTS}/{stem}.csv",
        log:
            log_file(stem),
        # It uses one core, but claims them all, so that no other job disturbs the timings.
        threads: RUN.cores
        resources:
            **{**RUN.resources(stem), "busy_cores": RUN.cores, "slurm_extra": "--exclusive"},
        params:
            grids=config[f"{stem}_grids"],
            code=RUN.code("runtime"),
        shell:
            'python3 "$BISPOLES_SCRIPTS/runtime.py" --runtime-grids {params.grids}'
            " --memory-gb {resources.budget_gb} -o {output:q} > {log:q} 2>&1"

    rule:
        name:
            f"figure_{stem}"
        input:
            f"{RESULTS}/{stem}.csv",
        output:
            figure_outputs(stem, "runtime", "Paper"),
        log:
            log_file(f"figures/{stem}"),
        threads: 1
        resources:
            **RUN.resources("figures"),
        params:
            code=RUN.code("figure"),
        shell:
            'python3 "$BISPOLES_SCRIPTS/figure.py" runtime --table {input:q}'
            " -o {output:q} > {log:q} 2>&1"
