rule paper:
    input:
        sources=sorted(ROOT.glob("paper/*.*")),
        tables=expand("results/tables/{name}.csv", name=EXPERIMENTS),
        figures=expand("results/figures/{name}.pdf", name=EXPERIMENTS),
    output:
        pdf=report("results/paper.pdf", caption="../report/paper.rst", category="Report"),
        claims="results/tables/claims.csv",
    log:
        "results/logs/paper.log",
    localrule: True
    conda:
        ENVIRONMENT
    resources:
        mem_mb=growing(1000),
        runtime=growing(5),
    params:
        paper=lambda w: PLAN.paper(),
    script:
        "../scripts/paper.py"
