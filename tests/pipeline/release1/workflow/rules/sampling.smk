rule sample:
    """Sample detection events from a drifting circuit."""
    output:
        entry("sample"),
    log:
        log_of("sample"),
    conda:
        ENVIRONMENT
    threads: 1
    resources:
        mem_mb=growing(2000),
        runtime=growing(60),
    shell:
        JOB


rule record:
    """Read a recorded experiment."""
    output:
        entry("record"),
    log:
        log_of("record"),
    conda:
        ENVIRONMENT
    threads: 1
    resources:
        mem_mb=growing(2000),
        runtime=growing(60),
    shell:
        JOB
