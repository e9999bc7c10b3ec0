PAPER_FIGURES = ("binning", "triangles", "multipoles")

for stem, flags in {"binning": ["binning"], **RUN.figures, "fit": ["fit"]}.items():

    rule:
        name:
            f"figure_{stem}"
        input:
            result=rules.tables.output.h5,
            table=rules.fit.output if stem == "fit" else [],
        output:
            figure_outputs(stem, flags[0], "Paper" if flags[0] in PAPER_FIGURES else "Beyond"),
        log:
            log_file(f"figures/{stem}"),
        threads: 1
        resources:
            **RUN.resources("figures"),
        params:
            flags=flags,
            code=RUN.code("figure"),
        shell:
            'python3 "$BISPOLES_SCRIPTS/figure.py" {params.flags:q} --result {input.result:q}'
            " --table {input.table:q} -o {output:q} > {log:q} 2>&1"
