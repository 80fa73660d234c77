rule suite:
    """Compare the estimators on the drift suite."""
    input:
        targets([PLAN.suite]),


rule suite_case:
    """Score every method on one history of one case."""
    output:
        entry("suite_case"),
    log:
        log_of("suite_case"),
    conda:
        ENVIRONMENT
    threads: 1
    resources:
        mem_mb=growing(2000),
        runtime=growing(120),
    shell:
        JOB


rule suite_plot:
    """Draw the comparison."""
    input:
        upstream,
    output:
        entry("suite_plot"),
    log:
        log_of("suite_plot"),
    conda:
        ENVIRONMENT
    threads: 1
    resources:
        mem_mb=growing(1000),
        runtime=growing(10),
    shell:
        JOB
