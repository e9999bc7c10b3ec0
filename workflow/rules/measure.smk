rule geometry:
    """What no field changes."""
    output:
        RUN.geometry,
    log:
        log_file("geometry"),
    conda:
        ENVIRONMENT
    threads: RUN.jobs["geometry"].threads
    resources:
        **RUN.resources("geometry"),
    params:
        flags=RUN.geometry_flags,
    shell:
        'python3 "$BISPOLES_SCRIPTS/geometry.py" {params.flags:q} --threads {threads}'
        " --memory-gb {resources.budget_gb} -o {output:q} > {log:q} 2>&1"


if RUN.randoms:

    rule randoms:
        """The randoms on their grid, once for all the mocks."""
        input:
            RUN.geometry,
        output:
            RUN.randoms,
        log:
            log_file("randoms"),
        conda:
            ENVIRONMENT
        threads: RUN.jobs["randoms"].threads
        resources:
            **RUN.resources("randoms"),
        params:
            flags=verbatim([*RUN.read_flags, *RUN.randoms_flags]),
            mock=verbatim(RUN.inputs[RUN.realizations[0]]),
        shell:
            'python3 "$BISPOLES_SCRIPTS/randoms.py" {params.mock:q} {params.flags:q}'
            " --geometry {input:q} --threads {threads} --memory-gb {resources.budget_gb}"
            " -o {output:q} > {log:q} 2>&1"


rule rings:
    """Step I: the ring-and-plane store; with shells, the field's modes."""
    input:
        field=simulated_field,
        geometry=RUN.geometry,
        randoms=RUN.randoms or [],
        gate=[] if RUN.simulates else gate,
    output:
        big_temporary("store"),
    log:
        log_file("rings/{realization}"),
    group:
        REALIZATION_GROUP
    priority: 1
    conda:
        ENVIRONMENT
    threads: RUN.jobs["rings"].threads
    resources:
        **RUN.resources("rings"),
    params:
        file=own_file,
        flags=verbatim([*RUN.read_flags, *to_flags({"randoms": RUN.randoms})]),
    shell:
        'python3 "$BISPOLES_SCRIPTS/rings.py" {input.field:q} {params.file:q} {params.flags:q}'
        " --geometry {input.geometry:q} --threads {threads} --memory-gb {resources.budget_gb}"
        " -o {output:q} > {log:q} 2>&1"


rule accumulate:
    """Step II: one shard of one realization's moments."""
    input:
        store=f"{RUN.temporary}/{{realization}}.store.h5",
        geometry=RUN.geometry,
    output:
        RUN.moments,
    log:
        log_file("accumulate/{realization}.{shard}"),
    group:
        REALIZATION_GROUP
    priority: 2
    conda:
        ENVIRONMENT
    threads: RUN.jobs["accumulate"].threads
    resources:
        **RUN.resources("accumulate"),
    params:
        shards=config["shards"],
    shell:
        'python3 "$BISPOLES_SCRIPTS/accumulate.py" {input.store:q} --geometry {input.geometry:q}'
        " --shard {wildcards.shard} --shards {params.shards} --threads {threads}"
        " --memory-gb {resources.budget_gb} -o {output:q} > {log:q} 2>&1"
