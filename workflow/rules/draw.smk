"""The figures, each as PNG and as PDF."""


rule figure:
    """One figure of a run."""
    input:
        settings="results/{run}/settings/figures.json",
        result="results/{run}/multipoles.h5",
        table=table_of_figure,
    output:
        report(
            "results/{run}/figures/{figure}.png",
            caption="../report/figure.rst",
            category=category_of_figure,
            labels={"figure": "{figure}", "run": "{run}"},
        ),
        "results/{run}/figures/{figure}.pdf",
    log:
        "results/{run}/logs/figures/{figure}.log",
    params:
        kind=figure_flags,
    wildcard_constraints:
        figure=r"(?!runtime|scan)\w+",
    threads: JOBS.threads("figures")
    resources:
        **JOBS.resources("figures"),
    conda:
        "../../envs/environment.yaml"
    shell:
        '"$BISPOLES_PYTHON" "$BISPOLES_SCRIPTS/figure.py" --settings {input.settings:q}'
        " {params.kind:q} --result {input.result:q} --table {input.table:q}"
        " -o {output:q} > {log:q} 2>&1"


rule figure_scan:
    """The points of the scan side by side."""
    input:
        settings="results/{run}/settings/figures.json",
        results=of_each_point("results/{run}/multipoles.h5"),
    output:
        report(
            "results/{run}/figures/scan.png",
            caption="../report/figure.rst",
            category="Beyond",
            labels={"figure": "scan", "run": "{run}"},
        ),
        "results/{run}/figures/scan.pdf",
    log:
        "results/{run}/logs/figures/scan.log",
    params:
        kind=["scan"],
        labels=scan_labels,
    threads: JOBS.threads("figures")
    resources:
        **JOBS.resources("figures"),
    conda:
        "../../envs/environment.yaml"
    shell:
        '"$BISPOLES_PYTHON" "$BISPOLES_SCRIPTS/figure.py" --settings {input.settings:q}'
        " {params.kind} --compared {input.results:q} --labels {params.labels:q}"
        " -o {output:q} > {log:q} 2>&1"


use rule figure_scan as figure_scan_errors with:
    input:
        settings="results/{run}/settings/figures.json",
        results=of_each_point("results/{run}/fisher.csv"),
    output:
        report(
            "results/{run}/figures/scan_errors.png",
            caption="../report/figure.rst",
            category="Beyond",
            labels={"figure": "scan_errors", "run": "{run}"},
        ),
        "results/{run}/figures/scan_errors.pdf",
    log:
        "results/{run}/logs/figures/scan_errors.log",
    params:
        kind=["scan_errors"],
        labels=scan_labels,


rule figure_runtime:
    """The paper's run-time figure."""
    input:
        settings="results/{run}/settings/figures.json",
        table="results/{run}/{timing}.csv",
    output:
        report(
            "results/{run}/figures/{timing}.png",
            caption="../report/figure.rst",
            category="Paper",
            labels={"figure": "{timing}", "run": "{run}"},
        ),
        "results/{run}/figures/{timing}.pdf",
    log:
        "results/{run}/logs/figures/{timing}.log",
    params:
        kind=["runtime"],
    wildcard_constraints:
        timing="runtime|runtime_full",
    threads: JOBS.threads("figures")
    resources:
        **JOBS.resources("figures"),
    conda:
        "../../envs/environment.yaml"
    shell:
        '"$BISPOLES_PYTHON" "$BISPOLES_SCRIPTS/figure.py" --settings {input.settings:q}'
        " {params.kind} --table {input.table:q} -o {output:q} > {log:q} 2>&1"
