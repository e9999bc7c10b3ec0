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


if RUN.in_memory:

    ruleorder: realization > accumulate

    rule realization:
        """simulate, transform and accumulate in one job, which spares two files and two starts."""
        input:
            rules.geometry.output,
        output:
            RUN.moments.replace("{shard}", "0"),
        log:
            log_file("realization/{realization}"),
        conda:
            ENVIRONMENT
        threads: RUN.jobs["realization"].threads
        resources:
            **RUN.resources("realization"),
        params:
            flags=verbatim(RUN.model_flags),
            seed=config["seed"],
            code=RUN.code("realization"),
        shell:
            'python3 "$BISPOLES_SCRIPTS/realization.py" {params.flags:q} --geometry {input:q}'
            " --seed {params.seed} --realization {wildcards.realization} --threads {threads}"
            " --memory-gb {resources.budget_gb} -o {output:q} > {log:q} 2>&1"
