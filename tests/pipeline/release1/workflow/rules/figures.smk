rule plot:
    """Draw a figure or a table."""
    input:
        upstream,
    output:
        entry("plot"),
    log:
        log_of("plot"),
    conda:
        ENVIRONMENT
    threads: 1
    resources:
        mem_mb=growing(2000),
        runtime=growing(30),
    shell:
        JOB


rule html:
    """Write the HTML report of an estimate."""
    input:
        upstream,
    output:
        entry("html"),
    log:
        log_of("html"),
    conda:
        ENVIRONMENT
    threads: 1
    resources:
        mem_mb=growing(2000),
        runtime=growing(30),
    shell:
        JOB
