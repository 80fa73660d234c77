rule count:
    """Count the correlators in time bins."""
    input:
        upstream,
    output:
        entry("count"),
    log:
        log_of("count"),
    conda:
        ENVIRONMENT
    threads: 1
    resources:
        mem_mb=growing(2000),
        runtime=growing(60),
    shell:
        JOB
