"""A survey's window, its Gaussian covariance and its mocks."""


rule window_shard:
    """One shard of one region's window matrices."""
    input:
        settings="results/{run}/settings/window_shards.json",
        geometry=shared("geometry", "results/{run}/geometry.h5"),
        sums=sums_of_region,
        randoms=lambda wildcards: as_inputs(randoms_of_region(wildcards)),
    output:
        "results/{run}/window_shards/{region}.{shard}.h5",
    log:
        "results/{run}/logs/window/{region}.{shard}.log",
    params:
        randoms=region_flags,
    threads: JOBS.threads("window")
    resources:
        **JOBS.resources("window"),
    conda:
        "../../envs/environment.yaml"
    shell:
        '"$BISPOLES_PYTHON" "$BISPOLES_SCRIPTS/window.py" --settings {input.settings:q}'
        " {input.sums:q} --geometry {input.geometry:q} {params.randoms:q} --shard {wildcards.shard}"
        " --threads {threads} --memory-gb {resources.budget_gb} -o {output:q} > {log:q} 2>&1"


rule window:
    """The shards joined, and the regions combined."""
    input:
        settings="results/{run}/settings/window.json",
        shards=shards("window_shards", "results/{run}/window_shards/{region}.{shard}.h5"),
    output:
        "results/{run}/window.h5",
    log:
        "results/{run}/logs/window.log",
    threads: JOBS.threads("joining")
    resources:
        **JOBS.resources("joining"),
    conda:
        "../../envs/environment.yaml"
    shell:
        '"$BISPOLES_PYTHON" "$BISPOLES_SCRIPTS/join_shards.py" --settings {input.settings:q}'
        " {input.shards:q} -o {output:q} > {log:q} 2>&1"


rule covariance:
    """A survey's Gaussian covariance of P and B."""
    input:
        settings="results/{run}/settings/covariance.json",
        ensemble=shared("ensemble", "results/{run}/ensemble.h5"),
        window="results/{run}/window.h5",
    output:
        "results/{run}/covariance.npy",
    log:
        "results/{run}/logs/covariance.log",
    threads: JOBS.threads("covariance")
    resources:
        **JOBS.resources("covariance"),
    conda:
        "../../envs/environment.yaml"
    shell:
        '"$BISPOLES_PYTHON" "$BISPOLES_SCRIPTS/covariance.py" --settings {input.settings:q}'
        " {input.ensemble:q} --window {input.window:q} -o {output:q} > {log:q} 2>&1"


rule mocks_shard:
    """One shard of the mocks of one region."""
    input:
        settings="results/{run}/settings/mocks_shards.json",
        geometry=shared("geometry", "results/{run}/geometry.h5"),
        sums=sums_of_region,
        randoms=lambda wildcards: as_inputs(randoms_of_region(wildcards)),
        table=power_table,
    output:
        "results/{run}/mocks_shards/{region}.{shard}.h5",
    log:
        "results/{run}/logs/mocks/{region}.{shard}.log",
    params:
        randoms=region_flags,
    threads: JOBS.threads("mocks")
    resources:
        **JOBS.resources("mocks"),
    conda:
        "../../envs/environment.yaml"
    shell:
        '"$BISPOLES_PYTHON" "$BISPOLES_SCRIPTS/mocks.py" --settings {input.settings:q}'
        " {input.sums:q} --geometry {input.geometry:q} {params.randoms:q} --shard {wildcards.shard}"
        " --threads {threads} -o {output:q} > {log:q} 2>&1"


rule mocks:
    """The shards stacked, and the regions combined."""
    input:
        settings="results/{run}/settings/mocks.json",
        shards=shards("mocks_shards", "results/{run}/mocks_shards/{region}.{shard}.h5"),
    output:
        "results/{run}/mocks.h5",
    log:
        "results/{run}/logs/mocks.log",
    threads: JOBS.threads("joining")
    resources:
        **JOBS.resources("joining"),
    conda:
        "../../envs/environment.yaml"
    shell:
        '"$BISPOLES_PYTHON" "$BISPOLES_SCRIPTS/join_shards.py" --settings {input.settings:q}'
        " {input.shards:q} -o {output:q} > {log:q} 2>&1"
