# Detection events, simulated or recorded.


rule sample:
    """Sample one shard of detection events from a drifting circuit, for every trial."""
    output:
        events=entry_of("sample"),
    log:
        log_of("sample"),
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
        "sample: {params.label}"
    shell:
        f"{RUN} sample {{params.task:q}} {{output.events:q}} {LOGGED}"


rule record:
    """Read a recorded experiment's model, events and observable flips."""
    output:
        events=entry_of("record"),
    log:
        log_of("record"),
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
        "record: {params.label}"
    shell:
        f"{RUN} record {{params.task:q}} {{output.events:q}} {LOGGED}"


rule export_events:
    """Write the first trial's events in stim's b8 format, for rules of your own."""
    input:
        events=read_from("sample", "record"),
    output:
        b8=entry_of("export_events"),
    log:
        log_of("export_events"),
    conda:
        ENVIRONMENT
    threads: 1
    resources:
        mem_mb=growing(1000),
        runtime=growing(30),
    params:
        label=label,
        task=task_file,
    message:
        "export_events: {params.label}"
    shell:
        f"{RUN} export_events {{params.task:q}} {{output.b8:q}} {LOGGED}"


rule truth:
    """Write the true rates of a simulation. No estimate reads them."""
    output:
        rates=entry_of("truth"),
    log:
        log_of("truth"),
    conda:
        ENVIRONMENT
    threads: 1
    resources:
        mem_mb=growing(2000),
        runtime=growing(30),
    params:
        label=label,
        task=task_file,
    message:
        "truth: {params.label}"
    shell:
        f"{RUN} truth {{params.task:q}} {{output.rates:q}} {LOGGED}"
