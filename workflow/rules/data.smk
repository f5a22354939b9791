rule generate_data:
    output:
        DATA,
    log:
        log_of(DATA),
    priority: 3
    localrule: True
    conda:
        ENVIRONMENT
    resources:
        mem_mb=growing(1000),
        runtime=growing(5),
    params:
        chunk=lambda w: PLAN.chunk(w.experiment, w.scenario, w.start, w.stop),
    script:
        "../scripts/generate_data.py"
