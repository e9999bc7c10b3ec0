CHAIN_FILES = ("chain.txt", "chain.paramnames", "chain.ranges", "corner.png")

if config["fit_galaxies"]:

    rule fit_galaxies:
        """The growth rate and the biases: the best fit, the chain and their figures."""
        input:
            result=RUN.work_file("data" if RUN.data_names else "ensemble"),
            window=rules.window.output if config["make_window"] else [],
            mocks=RUN.mocks_of_fit(),
        output:
            summary=f"{RESULTS}/galaxies/summary.md",
            others=multiext(
                f"{RESULTS}/galaxies/",
                "best_fit.json",
                "model.csv",
                "residuals.png",
                *(CHAIN_FILES if config["max_steps"] != 0 else []),
            ),
        log:
            log_file("fit_galaxies"),
        threads: RUN.cores
        resources:
            **RUN.resources("fit_galaxies"),
        params:
            covariance=verbatim(RUN.covariance_of_fit()),
            flags=verbatim(RUN.galaxies_flags),
            digest=DIGEST["fit_galaxies"],
        shell:
            'python3 "$BISPOLES_SCRIPTS/fit_galaxies.py" {input.result:q} --window {input.window:q}'
            " --covariance {params.covariance:q} {params.flags:q}"
            " -o {output.summary:q} > {log:q} 2>&1"
