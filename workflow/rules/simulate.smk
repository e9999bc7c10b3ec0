rule simulate:
    """One non-Gaussian redshift-space realization."""
    input:
        gate,
        # Without the geometry, fields could only pile up.
        ancient(rules.geometry.output[0]),
    output:
        big_temp(f"{TEMPORARY}/{{realization}}.field.h5"),
    log:
        log_file("simulate/{realization}"),
    group:
        REALIZATION_GROUP
    conda:
        ENVIRONMENT
    threads: RUN.jobs["simulate"].threads
    resources:
        **RUN.resources("simulate"),
    params:
        flags=verbatim(RUN.simulate_flags),
    shell:
        'python3 "$BISPOLES_SCRIPTS/simulate.py" {params.flags:q} --threads {threads}'
        " --realization {wildcards.realization} -o {output:q} > {log:q} 2>&1"
