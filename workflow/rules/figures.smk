# Figures and tables.


rule plot:
    """Draw a figure or a table of the config, with the numbers behind it."""
    input:
        rates=read_from("estimate"),
        failures=read_from("logical", "decode"),
    output:
        figure=entry_of("plot"),
    log:
        log_of("plot"),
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
        "plot: {params.label}"
    shell:
        f"{RUN} plot {{params.task:q}} {{output.figure:q}} {LOGGED}"
