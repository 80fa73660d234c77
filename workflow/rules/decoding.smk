# Logical error rates.


rule logical:
    """Decode fresh memory experiments: with the true and static models, or with an estimate."""
    input:
        rates=read_from("estimate"),
        true_failures=read_from("logical"),
    output:
        failures=entry_of("logical"),
    log:
        log_of("logical"),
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
        "logical: {params.label}"
    shell:
        f"{RUN} logical {{params.task:q}} {{output.failures:q}} {LOGGED}"


rule decode:
    """Decode a recorded experiment with an estimate, and compare with the first estimator."""
    input:
        events=read_from("record"),
        rates=read_from("estimate"),
        first_failures=read_from("decode"),
    output:
        failures=entry_of("decode"),
    log:
        log_of("decode"),
    conda:
        ENVIRONMENT
    threads: 2
    resources:
        mem_mb=growing(2000),
        runtime=growing(120),
    params:
        label=label,
        task=task_file,
    message:
        "decode: {params.label}"
    shell:
        f"{RUN} decode {{params.task:q}} {{output.failures:q}} {LOGGED}"


rule confidence:
    """Give each shot of the record the probability that it is decoded wrongly."""
    input:
        events=read_from("sample", "record"),
        rates=read_from("estimate"),
    output:
        probabilities=entry_of("confidence"),
    log:
        log_of("confidence"),
    conda:
        ENVIRONMENT
    threads: 2
    resources:
        mem_mb=growing(2000),
        runtime=growing(120),
    params:
        label=label,
        task=task_file,
    message:
        "confidence: {params.label}"
    shell:
        f"{RUN} confidence {{params.task:q}} {{output.probabilities:q}} {LOGGED}"


rule summary:
    """Tabulate a scenario's logical error rates, for reading and for `sinter plot`."""
    input:
        failures=read_from("logical", "decode"),
    output:
        tables=entry_of("summary"),
    log:
        log_of("summary"),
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
        "summary: {params.label}"
    shell:
        f"{RUN} summary {{params.task:q}} {{output.tables:q}} {LOGGED}"
