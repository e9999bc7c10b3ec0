"""From a config to the sums over triangles of each realization."""


rule settings:
    """One stage's options, with digests of its code and of the stages before it."""
    input:
        JOBS.start,
    output:
        "results/{run}/settings/{stage}.json",
    log:
        "results/{run}/logs/settings/{stage}.log",
    params:
        text=lambda wildcards: RUNS.settings(wildcards.stage, wildcards.run),
    localrule: True
    priority: 5
    conda:
        "../../envs/environment.yaml"
    shell:
        "printf '%s' {params.text:q} > {output:q} 2> {log:q}"


rule geometry:
    """What no field changes: the bins, and their numbers of triangles.

    Eqs. 2 and 3 are in bispoles/estimators/rings/cells.py, and Eq. 11 in closure.py beside it.
    """
    input:
        settings="results/{run}/settings/geometry.json",
    output:
        "results/{run}/geometry.h5",
    log:
        "results/{run}/logs/geometry.log",
    priority: 4
    threads: JOBS.threads("geometry")
    resources:
        **JOBS.resources("geometry"),
    conda:
        "../../envs/environment.yaml"
    shell:
        '"$BISPOLES_PYTHON" "$BISPOLES_SCRIPTS/geometry.py" --settings {input.settings:q}'
        " --threads {threads} --memory-gb {resources.budget_gb} -o {output:q} > {log:q} 2>&1"


rule simulate:
    """One realization of the test field. A simulated survey also gets its randoms.

    Eqs. 14 and 16 are in bispoles/paper/quadratic_field.py.
    """
    input:
        settings="results/{run}/settings/field.json",
        table=power_table,
        geometries=geometries_of_field,
    output:
        field=temp(f"{TEMPORARY}/{{run}}/fields/{{realization}}.h5", group_jobs=ON_SCRATCH),
        randoms=[temp(f"{TEMPORARY}/{{run}}/fields/{{realization}}.randoms.h5")] if ON_SKY else [],
    log:
        "results/{run}/logs/simulate/{realization}.log",
    group:
        group_of_realization
    priority: 0
    threads: JOBS.threads("simulate")
    resources:
        **JOBS.resources("simulate"),
    conda:
        "../../envs/environment.yaml"
    shell:
        '"$BISPOLES_PYTHON" "$BISPOLES_SCRIPTS/simulate.py" --settings {input.settings:q}'
        " --realization {wildcards.realization} --threads {threads} --randoms {output.randoms:q}"
        " -o {output.field:q} > {log:q} 2>&1"


rule randoms:
    """Randoms on their grid, once for all the mocks that share them."""
    input:
        settings="results/{run}/settings/store.json",
        geometry=shared("geometry", "results/{run}/geometry.h5"),
        files=files_for_randoms,
    output:
        "results/{run}/randoms/{randoms}.h5",
    log:
        "results/{run}/logs/randoms/{randoms}.log",
    params:
        mock_and_randoms=flags_for_randoms,
        stamp=lambda wildcards: RUNS.stamp(user_of_randoms(wildcards).randoms),
    threads: JOBS.threads("randoms")
    resources:
        **JOBS.resources("randoms"),
    conda:
        "../../envs/environment.yaml"
    shell:
        '"$BISPOLES_PYTHON" "$BISPOLES_SCRIPTS/randoms.py" --settings {input.settings:q}'
        " {params.mock_and_randoms:q} --geometry {input.geometry:q}"
        " --threads {threads} --memory-gb {resources.budget_gb} -o {output:q} > {log:q} 2>&1"


rule transform:
    """Step I: a field's modes, in the form that its binning sums.

    Eq. 9 is in bispoles/estimators/rings/store.py.
    """
    input:
        settings="results/{run}/settings/store.json",
        geometry=shared("geometry", "results/{run}/geometry.h5"),
        field=field_files,
        randoms=randoms_files,
    output:
        temp(f"{TEMPORARY}/{{run}}/stores/{{realization}}.h5", group_jobs=ON_SCRATCH),
    log:
        "results/{run}/logs/transform/{realization}.log",
    params:
        field_and_randoms=field_flags,
        stamp=stamp_of_field,
    group:
        group_of_realization
    priority: 1
    threads: JOBS.threads("transform")
    resources:
        **JOBS.resources("transform"),
    conda:
        "../../envs/environment.yaml"
    shell:
        '"$BISPOLES_PYTHON" "$BISPOLES_SCRIPTS/transform.py" --settings {input.settings:q}'
        " {params.field_and_randoms:q} --geometry {input.geometry:q}"
        " --threads {threads} --memory-gb {resources.budget_gb} -o {output:q} > {log:q} 2>&1"


rule accumulate:
    """Step II: one shard of one realization's sums over triangles.

    Eq. 8 is in bispoles/estimators/rings/cell_sums.py, and the sums of Eq. 13 in moments.py.
    """
    input:
        settings="results/{run}/settings/sums.json",
        geometry=shared("geometry", "results/{run}/geometry.h5"),
        store=shared("store", f"{TEMPORARY}/{{run}}/stores/{{realization}}.h5"),
    output:
        "results/{run}/sums/{realization}.{shard}.h5",
    log:
        "results/{run}/logs/accumulate/{realization}.{shard}.log",
    params:
        stamp=stamp_of_field,
    group:
        group_of_realization
    priority: 2
    threads: JOBS.threads("accumulate")
    resources:
        **JOBS.resources("accumulate"),
    conda:
        "../../envs/environment.yaml"
    shell:
        '"$BISPOLES_PYTHON" "$BISPOLES_SCRIPTS/accumulate.py" --settings {input.settings:q}'
        " {input.store:q} --geometry {input.geometry:q} --shard {wildcards.shard}"
        " --threads {threads} --memory-gb {resources.budget_gb} -o {output:q} > {log:q} 2>&1"


rule measure_in_memory:
    """With in_memory: a realization's three steps in one job, with no files between them."""
    input:
        settings="results/{run}/settings/in_memory.json",
        geometry=shared("geometry", "results/{run}/geometry.h5"),
        table=power_table,
    output:
        "results/{run}/sums/{realization}.in_memory.h5",
    log:
        "results/{run}/logs/measure_in_memory/{realization}.log",
    threads: JOBS.threads("measure_in_memory")
    resources:
        **JOBS.resources("measure_in_memory"),
    conda:
        "../../envs/environment.yaml"
    shell:
        '"$BISPOLES_PYTHON" "$BISPOLES_SCRIPTS/realizations.py" --settings {input.settings:q}'
        " --geometry {input.geometry:q} --realization {wildcards.realization}"
        " --threads {threads} --memory-gb {resources.budget_gb} -o {output:q} > {log:q} 2>&1"
