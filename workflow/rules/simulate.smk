rule simulate:
    """One non-Gaussian redshift-space realization."""
    input:
        gate,
        # Without the geometry, fields could only pile up.
        ancient(rules.geometry.output[0]),
    output:
        field=big_temp(f"{TEMPORARY}/{{realization}}.field.h5"),
        randoms=[temp(path) for path in RUN.stored_randoms("{realization}")],
    log:
        log_file("simulate/{realization}"),
    group:
        REALIZATION_GROUP
    threads: RUN.jobs["simulate"].threads
    resources:
        **RUN.resources("simulate"),
    params:
        flags=verbatim(RUN.simulate_flags),
    shell:
        'python3 "$BISPOLES_SCRIPTS/simulate.py" {params.flags:q} --threads {threads}'
        " --realization {wildcards.realization} --randoms {output.randoms:q}"
        " -o {output.field:q} > {log:q} 2>&1"


rule measure_in_memory:
    """With in_memory: a realization's three steps in one job, with no files between them."""
    input:
        rules.geometry.output,
    output:
        f"{RESULTS}/realizations/{DIGEST['realizations']}/{{realization}}.in_memory.h5",
    log:
        log_file("measure_in_memory/{realization}"),
    threads: RUN.jobs["measure_in_memory"].threads
    resources:
        **RUN.resources("measure_in_memory"),
    params:
        flags=verbatim([*RUN.model_flags, f"--seed={config['seed']}"]),
        code=RUN.code("realizations"),
    shell:
        'python3 "$BISPOLES_SCRIPTS/realizations.py" {params.flags:q} --geometry {input:q}'
        " --realization {wildcards.realization} --threads {threads}"
        " --memory-gb {resources.budget_gb} -o {output:q} > {log:q} 2>&1"
