rule geometry:
    """What no field changes."""
    output:
        f"{RESULTS}/work/geometry-{DIGEST['geometry']}.h5",
    log:
        log_file("geometry"),
    threads: RUN.jobs["geometry"].threads
    resources:
        **RUN.resources("geometry"),
    params:
        flags=RUN.settings_flags,
    shell:
        'python3 "$BISPOLES_SCRIPTS/geometry.py" {params.flags:q} --threads {threads}'
        " --memory-gb {resources.budget_gb} -o {output:q} > {log:q} 2>&1"


if RUN.shared_randoms:

    rule randoms:
        """The randoms on their grid, once for all the mocks that share them."""
        input:
            rules.geometry.output,
        output:
            f"{RESULTS}/work/randoms-{{digest}}.h5",
        log:
            log_file("randoms/{digest}"),
        threads: RUN.jobs["randoms"].threads
        resources:
            **RUN.resources("randoms"),
        params:
            mock_and_randoms=lambda wildcards: RUN.shared_randoms[wildcards.digest],
            flags=verbatim(RUN.read_flags),
        shell:
            'python3 "$BISPOLES_SCRIPTS/randoms.py" {params.mock_and_randoms:q} {params.flags:q}'
            " --geometry {input:q} --threads {threads} --memory-gb {resources.budget_gb}"
            " -o {output:q} > {log:q} 2>&1"


rule transform:
    """Step I: a field's modes, in the form that its binning sums."""
    input:
        field=simulated_field,
        geometry=rules.geometry.output,
        randoms=lambda wildcards: RUN.stored_randoms(wildcards.realization),
        gate=[] if RUN.simulates else gate,
    output:
        big_temp(f"{TEMPORARY}/{{realization}}.store.h5"),
    log:
        log_file("transform/{realization}"),
    group:
        REALIZATION_GROUP
    priority: 1
    threads: RUN.jobs["transform"].threads
    resources:
        **RUN.resources("transform"),
    params:
        file=own_file,
        flags=lambda wildcards: RUN.flags_of(wildcards.realization),
    shell:
        'python3 "$BISPOLES_SCRIPTS/transform.py" {input.field:q} {params.file:q} {params.flags:q}'
        " --geometry {input.geometry:q} --threads {threads} --memory-gb {resources.budget_gb}"
        " -o {output:q} > {log:q} 2>&1"


rule accumulate:
    """Step II: one shard of one realization's moments."""
    input:
        store=f"{TEMPORARY}/{{realization}}.store.h5",
        geometry=rules.geometry.output,
    output:
        f"{RESULTS}/realizations/{DIGEST['realizations']}/{{realization}}.{{shard}}.h5",
    log:
        log_file("accumulate/{realization}.{shard}"),
    group:
        REALIZATION_GROUP
    priority: 2
    threads: RUN.jobs["accumulate"].threads
    resources:
        **RUN.resources("accumulate"),
    params:
        shards=config["shards"],
    shell:
        'python3 "$BISPOLES_SCRIPTS/accumulate.py" {input.store:q} --geometry {input.geometry:q}'
        " --shard {wildcards.shard} --shards {params.shards} --threads {threads}"
        " --memory-gb {resources.budget_gb} -o {output:q} > {log:q} 2>&1"
