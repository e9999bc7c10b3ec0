rule ensemble:
    """Mean, scatter and covariance over the realizations."""
    input:
        moments=RUN.shards_of(*RUN.realizations),
        geometry=rules.geometry.output,
    output:
        f"{RESULTS}/work/ensemble-{DIGEST['ensemble']}.h5",
    log:
        log_file("ensemble"),
    threads: RUN.jobs["ensemble"].threads
    resources:
        **RUN.resources("ensemble"),
    params:
        regions=RUN.n_regions,
        flags=to_flags({"paired": RUN.is_paired}),
    shell:
        'python3 "$BISPOLES_SCRIPTS/ensemble.py" {input.moments:q} --geometry {input.geometry:q}'
        " --n-regions {params.regions} {params.flags}"
        " --threads {threads} --memory-gb {resources.budget_gb} -o {output:q} > {log:q} 2>&1"


if RUN.data_names:

    use rule ensemble as data with:
        input:
            moments=RUN.shards_of(*RUN.data_names),
            geometry=rules.geometry.output,
        output:
            f"{RESULTS}/work/data-{DIGEST['data']}.h5",
        log:
            log_file("data"),


rule predict:
    """The linear and complete predictions, binned as the data are."""
    input:
        geometry=rules.geometry.output,
        window=f"{RESULTS}/window.h5" if RUN.simulates_survey else [],
    output:
        f"{RESULTS}/work/prediction-{DIGEST['prediction']}.h5",
    log:
        log_file("predict"),
    priority: 3
    threads: RUN.jobs["predict"].threads
    resources:
        **RUN.resources("predict"),
    params:
        flags=verbatim(RUN.model_flags),
    shell:
        'python3 "$BISPOLES_SCRIPTS/predict.py" {params.flags:q} --geometry {input.geometry:q}'
        " --window {input.window:q}"
        " --threads {threads} --memory-gb {resources.budget_gb} -o {output:q} > {log:q} 2>&1"


rule tables:
    input:
        ensemble=rules.ensemble.output,
        prediction=rules.predict.output if RUN.predicts else [],
        data=rules.data.output if RUN.data_names else [],
    output:
        h5=f"{RESULTS}/multipoles.h5",
        csv=f"{RESULTS}/multipoles.csv",
    log:
        log_file("tables"),
    threads: 1
    resources:
        **RUN.resources("tables"),
    params:
        flags=verbatim(to_flags({key: config[key] for key in ("delta_sigma", "length_unit")})),
        sources=RUN.sources,
        code=RUN.code("tables"),
    shell:
        'python3 "$BISPOLES_SCRIPTS/tables.py" {params.flags:q} --ensemble {input.ensemble:q}'
        " --prediction {input.prediction:q} --data {input.data:q} -o {output:q} > {log:q} 2>&1"


rule fit:
    """f_NG and beta1 of each realization."""
    input:
        ensemble=rules.ensemble.output,
        prediction=rules.predict.output,
        covariance=f"{RESULTS}/covariance.npy" if RUN.simulates_survey else [],
    output:
        f"{RESULTS}/fit.csv",
    log:
        log_file("fit"),
    threads: 1
    resources:
        **RUN.resources("fit"),
    params:
        sources=RUN.sources,
        code=RUN.code("fit"),
    shell:
        'python3 "$BISPOLES_SCRIPTS/fit.py" {input.ensemble:q} --prediction {input.prediction:q}'
        " --covariance {input.covariance:q} -o {output:q} > {log:q} 2>&1"


rule summarise:
    input:
        result=rules.tables.output.h5,
        fit=rules.fit.output if RUN.fits else [],
    output:
        report(f"{RESULTS}/summary.md", caption="../report/summary.rst", category="Summary"),
    log:
        log_file("summarise"),
    threads: 1
    resources:
        **RUN.resources("tables"),
    params:
        code=RUN.code("summarise"),
    shell:
        'python3 "$BISPOLES_SCRIPTS/summarise.py" {input.result:q} --fit {input.fit:q}'
        " -o {output:q} > {log:q} 2>&1"
