# The targets `suite` and `validation`. See docs/suite.md and docs/validation.md.


rule suite_case:
    """Score every method on one history of one case of the drift suite."""
    output:
        scores=entry_of("suite_case"),
    log:
        log_of("suite_case"),
    conda:
        ENVIRONMENT
    threads: 1
    resources:
        mem_mb=growing(2000),
        runtime=growing(120),
    params:
        label=label,
        task=task_file,
    message:
        "suite_case: {params.label}"
    shell:
        f"{RUN} suite_case {{params.task:q}} {{output.scores:q}} {LOGGED}"


rule suite_plot:
    """Draw the suite's comparison."""
    input:
        scores=read_from("suite_case"),
    output:
        figure=entry_of("suite_plot"),
    log:
        log_of("suite_plot"),
    conda:
        ENVIRONMENT
    threads: 1
    resources:
        mem_mb=growing(1000),
        runtime=growing(10),
    params:
        label=label,
        task=task_file,
    message:
        "suite_plot: {params.label}"
    shell:
        f"{RUN} suite_plot {{params.task:q}} {{output.figure:q}} {LOGGED}"


rule measure:
    """Run one study of driftdem.validation."""
    output:
        table=entry_of("measure"),
    log:
        log_of("measure"),
    conda:
        ENVIRONMENT
    threads: 1
    resources:
        mem_mb=growing(2000),
        runtime=growing(120),
    params:
        label=label,
        task=task_file,
    message:
        "measure: {params.label}"
    shell:
        f"{RUN} measure {{params.task:q}} {{output.table:q}} {LOGGED}"
