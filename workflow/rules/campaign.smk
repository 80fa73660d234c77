# The runs of the sample sheet `samples`, after `record` and `estimate`. See docs/campaign.md.


rule campaign_run:
    """Decode one run, and find its drift and its error budget."""
    input:
        events=read_from("record"),
        rates=read_from("estimate"),
    output:
        analysis=entry_of("campaign_run"),
    log:
        log_of("campaign_run"),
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
        "campaign_run: {params.label}"
    shell:
        f"{RUN} campaign_run {{params.task:q}} {{output.analysis:q}} {LOGGED}"


rule campaign:
    """Gather the runs in runs.csv, summary.json and report.html."""
    input:
        runs=read_from("campaign_run"),
    output:
        tables=entry_of("campaign"),
    log:
        log_of("campaign"),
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
        "campaign: {params.label}"
    shell:
        f"{RUN} campaign {{params.task:q}} {{output.tables:q}} {LOGGED}"
