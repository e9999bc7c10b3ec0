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
    conda:
        ENVIRONMENT
    threads: RUN.jobs["simulate"].threads
    resources:
        **RUN.resources("simulate"),
    params:
        flags=verbatim(RUN.simulate_flags),
    shell:
        'python3 "$BISPOLES_SCRIPTS/simulate.py" {params.flags:q} --threads {threads}'
        " --realization {wildcards.realization} --randoms {output.randoms:q}"
        " -o {output.field:q} > {log:q} 2>&1"
