# From events to error rates over time.


rule correlators:
    """Check the record, and count the parity of every subset of a mechanism in time bins."""
    input:
        events=read_from("sample", "record"),
    output:
        counts=entry_of("correlators"),
    log:
        log_of("correlators"),
    conda:
        ENVIRONMENT
    threads: 1
    resources:
        mem_mb=growing(2000),
        runtime=growing(60),
    params:
        label=label,
        task=task_file,
    message:
        "correlators: {params.label}"
    shell:
        f"{RUN} correlators {{params.task:q}} {{output.counts:q}} {LOGGED}"


rule estimate:
    """Estimate the rates: a window method from the correlators, and `auto` from the events."""
    input:
        correlators=read_from("correlators"),
        events=read_from("sample", "record"),
    output:
        rates=entry_of("estimate"),
    log:
        log_of("estimate"),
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
        "estimate: {params.label}"
    shell:
        f"{RUN} estimate {{params.task:q}} {{output.rates:q}} {LOGGED}"


rule export:
    """Write an estimate's findings, budget, fitted circuit, report, transfer or comparison."""
    input:
        rates=read_from("estimate"),
    output:
        file=entry_of("export"),
    log:
        log_of("export"),
    conda:
        ENVIRONMENT
    threads: 1
    resources:
        mem_mb=growing(2000),
        runtime=growing(60),
    params:
        label=label,
        task=task_file,
    message:
        "export: {params.label}"
    shell:
        f"{RUN} export {{params.task:q}} {{output.file:q}} {LOGGED}"
