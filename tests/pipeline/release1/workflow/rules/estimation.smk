rule estimate:
    """Estimate rates by one of the paper's methods."""
    input:
        upstream,
    output:
        entry("estimate"),
    log:
        log_of("estimate"),
    conda:
        ENVIRONMENT
    threads: 1
    resources:
        mem_mb=growing(2000),
        runtime=growing(60),
    shell:
        JOB


rule auto:
    """Estimate rates with nothing to tune."""
    input:
        upstream,
    output:
        entry("auto"),
    log:
        log_of("auto"),
    conda:
        ENVIRONMENT
    threads: 1
    resources:
        mem_mb=growing(2000),
        runtime=growing(120),
    shell:
        JOB


rule findings:
    """Test an estimate for drift, lines, steps and bursts."""
    input:
        upstream,
    output:
        entry("findings"),
    log:
        log_of("findings"),
    conda:
        ENVIRONMENT
    threads: 1
    resources:
        mem_mb=growing(2000),
        runtime=growing(30),
    shell:
        JOB
