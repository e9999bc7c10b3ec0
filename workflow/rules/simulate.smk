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

    ruleorder: realizations_0_to_4 > accumulate
    ruleorder: realizations_5_to_9 > accumulate

    rule realizations_0_to_4:
        """Five realizations, from simulation to sums, without files or new starts between them."""
        input:
            rules.geometry.output,
        output:
            RUN.shards_of(*(f"{{tens}}{unit}" for unit in range(5))),
        log:
            log_file("realizations/{tens}0"),
        conda:
            ENVIRONMENT
        threads: RUN.jobs["realizations"].threads
        resources:
            **RUN.resources("realizations"),
        params:
            flags=verbatim([*RUN.model_flags, f"--seed={config['seed']}"]),
            code=RUN.code("realizations"),
            first="{tens}0",
        shell:
            'python3 "$BISPOLES_SCRIPTS/realizations.py" {params.flags:q} --geometry {input:q}'
            " --first {params.first} --threads {threads} --memory-gb {resources.budget_gb}"
            " -o {output:q} > {log:q} 2>&1"

    use rule realizations_0_to_4 as realizations_5_to_9 with:
        output:
            RUN.shards_of(*(f"{{tens}}{unit}" for unit in range(5, 10))),
        log:
            log_file("realizations/{tens}5"),
        params:
            flags=verbatim([*RUN.model_flags, f"--seed={config['seed']}"]),
            code=RUN.code("realizations"),
            first="{tens}5",
