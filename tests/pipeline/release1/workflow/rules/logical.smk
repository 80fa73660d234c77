rule logical:
    """Decode fresh memory experiments."""
    input:
        upstream,
    output:
        entry("logical"),
    log:
        log_of("logical"),
    conda:
        ENVIRONMENT
    threads: 1
    resources:
        mem_mb=growing(2000),
        runtime=growing(120),
    shell:
        JOB


rule decode:
    """Decode a recorded experiment."""
    input:
        upstream,
    output:
        entry("decode"),
    log:
        log_of("decode"),
    conda:
        ENVIRONMENT
    threads: 1
    resources:
        mem_mb=growing(2000),
        runtime=growing(120),
    shell:
        JOB


rule summary:
    """Tabulate logical error rates."""
    input:
        upstream,
    output:
        entry("summary"),
    log:
        log_of("summary"),
    conda:
        ENVIRONMENT
    threads: 1
    resources:
        mem_mb=growing(1000),
        runtime=growing(10),
    shell:
        JOB
