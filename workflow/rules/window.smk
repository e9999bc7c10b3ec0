if config["make_window"]:

    rule window_shard:
        """One shard of one region's window matrices."""
        input:
            moments=lambda wildcards: RUN.shards_in(int(wildcards.region)),
            geometry=rules.geometry.output,
            randoms=RUN.stored_randoms(RUN.realizations[0]) if RUN.simulates else [],
        output:
            f"{RESULTS}/work/window-{DIGEST['window']}.{{region,[0-9]+}}.{{shard}}.h5",
        log:
            log_file("window/{region}.{shard}"),
        threads: max(RUN.jobs["window"].threads, RUN.cores // config["shards"])
        resources:
            **RUN.resources("window"),
        params:
            randoms=lambda wildcards: RUN.window_flags(int(wildcards.region)),
            precision=config["window_precision"] or [],
            shards=config["shards"],
        shell:
            'python3 "$BISPOLES_SCRIPTS/window.py" {input.moments:q} --geometry {input.geometry:q}'
            " {params.randoms:q} --window-precision {params.precision}"
            " --shard {wildcards.shard} --shards {params.shards} --threads {threads}"
            " --memory-gb {resources.budget_gb} -o {output:q} > {log:q} 2>&1"

    rule window:
        """The shards joined, and the regions combined."""
        input:
            expand(
                rules.window_shard.output,
                region=range(RUN.n_regions),
                shard=range(config["shards"]),
            ),
        output:
            f"{RESULTS}/window.h5",
        log:
            log_file("window"),
        threads: 1
        resources:
            **RUN.resources("window"),
        params:
            shards=config["shards"],
            digest=DIGEST["window"],
        shell:
            'python3 "$BISPOLES_SCRIPTS/join_shards.py" {input:q} --shards {params.shards}'
            " -o {output:q} > {log:q} 2>&1"

    rule covariance:
        """A survey's Gaussian covariance of P and B."""
        input:
            ensemble=rules.ensemble.output,
            window=rules.window.output,
        output:
            f"{RESULTS}/covariance.npy",
        log:
            log_file("covariance"),
        threads: max(RUN.jobs["window"].threads, RUN.cores)
        resources:
            **RUN.resources("window"),
        params:
            code=RUN.code("covariance"),
        shell:
            'python3 "$BISPOLES_SCRIPTS/covariance.py" {input.ensemble:q} --window {input.window:q}'
            " -o {output:q} > {log:q} 2>&1"

    rule figure_window:
        input:
            rules.window.output,
        output:
            figure_outputs("window", "window", "Beyond"),
        log:
            log_file("figures/window"),
        threads: 1
        resources:
            **RUN.resources("window"),
        params:
            code=RUN.code("figure"),
        shell:
            'python3 "$BISPOLES_SCRIPTS/figure.py" window --table {input:q}'
            " -o {output:q} > {log:q} 2>&1"
