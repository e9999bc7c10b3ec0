if config["n_mocks"]:

    rule mocks_shard:
        """One shard of the mocks of one region."""
        input:
            moments=lambda wildcards: RUN.shards_in(int(wildcards.region)),
            geometry=rules.geometry.output,
            randoms=RUN.stored_randoms(RUN.realizations[0]) if RUN.simulates else [],
        output:
            f"{RESULTS}/work/mocks-{DIGEST['mocks']}.{{region,[0-9]+}}.{{shard}}.h5",
        log:
            log_file("mocks/{region}.{shard}"),
        threads: max(RUN.jobs["mocks"].threads, RUN.cores // config["shards"])
        resources:
            **RUN.resources("mocks"),
        params:
            randoms=lambda wildcards: RUN.window_flags(int(wildcards.region)),
            flags=verbatim(RUN.mocks_flags),
            shards=config["shards"],
        shell:
            'python3 "$BISPOLES_SCRIPTS/mocks.py" {input.moments:q} --geometry {input.geometry:q}'
            " {params.randoms:q} {params.flags:q} --shard {wildcards.shard} --shards {params.shards}"
            " --threads {threads} -o {output:q} > {log:q} 2>&1"

    rule mocks:
        """The shards stacked, and the regions combined."""
        input:
            expand(
                rules.mocks_shard.output,
                region=range(RUN.n_regions),
                shard=range(config["shards"]),
            ),
        output:
            f"{RESULTS}/mocks.h5",
        log:
            log_file("mocks"),
        threads: 1
        resources:
            **RUN.resources("mocks"),
        params:
            shards=config["shards"],
            digest=DIGEST["mocks"],
        shell:
            'python3 "$BISPOLES_SCRIPTS/join_shards.py" {input:q} --shards {params.shards}'
            " -o {output:q} > {log:q} 2>&1"
