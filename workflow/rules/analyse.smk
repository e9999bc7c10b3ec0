"""From the sums to the final tables, the fits and the summary."""


rule ensemble:
    """The mean, the scatter and the covariance over the realizations.

    The division of Eq. 13 is in bispoles/estimators/rings/multipoles.py.
    """
    input:
        settings="results/{run}/settings/ensemble.json",
        geometry=shared("geometry", "results/{run}/geometry.h5"),
        sums=sums_of_realizations,
    output:
        "results/{run}/ensemble.h5",
    log:
        "results/{run}/logs/ensemble.log",
    threads: JOBS.threads("ensemble")
    resources:
        **JOBS.resources("ensemble"),
    conda:
        "../../envs/environment.yaml"
    shell:
        '"$BISPOLES_PYTHON" "$BISPOLES_SCRIPTS/ensemble.py" --settings {input.settings:q}'
        " {input.sums:q} --geometry {input.geometry:q}"
        " --threads {threads} --memory-gb {resources.budget_gb} -o {output:q} > {log:q} 2>&1"


use rule ensemble as data with:
    input:
        settings="results/{run}/settings/data.json",
        geometry=shared("geometry", "results/{run}/geometry.h5"),
        sums=sums_of_data,
    output:
        "results/{run}/data.h5",
    log:
        "results/{run}/logs/data.log",


rule predict:
    """The linear and the complete prediction, binned as the data are.

    Eqs. 15 and 17 are in bispoles/theory/models.py, and on the bins in paper/ring_prediction.py.
    """
    input:
        settings="results/{run}/settings/prediction.json",
        geometry=shared("geometry", "results/{run}/geometry.h5"),
        table=power_table,
        window=shared("window", "results/{run}/window.h5", when="simulates_survey"),
    output:
        "results/{run}/prediction.h5",
    log:
        "results/{run}/logs/predict.log",
    priority: 3
    threads: JOBS.threads("predict")
    resources:
        **JOBS.resources("predict"),
    conda:
        "../../envs/environment.yaml"
    shell:
        '"$BISPOLES_PYTHON" "$BISPOLES_SCRIPTS/predict.py" --settings {input.settings:q}'
        " --geometry {input.geometry:q} --window {input.window:q}"
        " --threads {threads} --memory-gb {resources.budget_gb} -o {output:q} > {log:q} 2>&1"


rule tables:
    """The ensemble beside its prediction, or beside the data."""
    input:
        settings="results/{run}/settings/tables.json",
        ensemble=shared("ensemble", "results/{run}/ensemble.h5"),
        prediction=shared("prediction", "results/{run}/prediction.h5", when="predicts"),
        data=shared("data", "results/{run}/data.h5", when="has_data"),
    output:
        "results/{run}/multipoles.h5",
        "results/{run}/multipoles.csv",
    log:
        "results/{run}/logs/tables.log",
    threads: JOBS.threads("tables")
    resources:
        **JOBS.resources("tables"),
    conda:
        "../../envs/environment.yaml"
    shell:
        '"$BISPOLES_PYTHON" "$BISPOLES_SCRIPTS/tables.py" --settings {input.settings:q}'
        " --ensemble {input.ensemble:q} --prediction {input.prediction:q} --data {input.data:q}"
        " -o {output:q} > {log:q} 2>&1"


rule fit:
    """f_NG and beta1 of each realization."""
    input:
        settings="results/{run}/settings/fit.json",
        ensemble=shared("ensemble", "results/{run}/ensemble.h5"),
        prediction=shared("prediction", "results/{run}/prediction.h5"),
        covariance=only("simulates_survey", "results/{run}/covariance.npy"),
    output:
        "results/{run}/fit.csv",
    log:
        "results/{run}/logs/fit.log",
    priority: 1
    threads: JOBS.threads("fit")
    resources:
        **JOBS.resources("fit"),
    conda:
        "../../envs/environment.yaml"
    shell:
        '"$BISPOLES_PYTHON" "$BISPOLES_SCRIPTS/fit.py" --settings {input.settings:q}'
        " {input.ensemble:q} --prediction {input.prediction:q} --covariance {input.covariance:q}"
        " -o {output:q} > {log:q} 2>&1"


rule fit_galaxies:
    """The cosmology or the growth rate, and the biases: the best fit, the chain and their figures."""
    input:
        settings="results/{run}/settings/galaxies.json",
        result=fitted_result,
        of_samples=files_of_samples,
        table=power_table,
        window=window_of_fit,
        mocks=mocks_of_fit,
    output:
        summary="results/{run}/galaxies/summary.md",
        best=multiext("results/{run}/galaxies/", "best_fit.json", "model.csv", "residuals.png"),
        chain=[f"results/{{run}}/galaxies/{name}" for name in chain_files()],
    log:
        "results/{run}/logs/fit_galaxies.log",
    params:
        mocks=lambda wildcards, input: to_flags({"covariance": input.mocks or None}),
    threads: JOBS.threads("fit_galaxies")
    resources:
        **JOBS.resources("fit_galaxies"),
    conda:
        "../../envs/environment.yaml"
    shell:
        '"$BISPOLES_PYTHON" "$BISPOLES_SCRIPTS/fit_galaxies.py" --settings {input.settings:q}'
        " {input.result:q} --window {input.window:q} {params.mocks:q}"
        " -o {output.summary:q} > {log:q} 2>&1"


rule summarise:
    """How well the predictions, the covariance and the fit hold."""
    input:
        settings="results/{run}/settings/summary.json",
        result="results/{run}/multipoles.h5",
        fit=only("fits", "results/{run}/fit.csv"),
    output:
        report("results/{run}/summary.md", caption="../report/summary.rst", category="Summary"),
    log:
        "results/{run}/logs/summarise.log",
    threads: JOBS.threads("tables")
    resources:
        **JOBS.resources("tables"),
    conda:
        "../../envs/environment.yaml"
    shell:
        '"$BISPOLES_PYTHON" "$BISPOLES_SCRIPTS/summarise.py" --settings {input.settings:q}'
        " {input.result:q} --fit {input.fit:q} -o {output:q} > {log:q} 2>&1"
