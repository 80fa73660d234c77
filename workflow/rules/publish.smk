# Copies of the store's files under readable names.


rule publish:
    """Copy a figure, table or page, which `snakemake --report` shows too."""
    input:
        entry=source_of_copy,
    output:
        file=report(
            str(PLAN.results / "{file}"),
            caption="../report/figure.rst",
            category=lambda wildcards: wildcards.file.partition("/")[0].title(),
            labels=lambda wildcards: {"name": wildcards.file.partition("/")[2]},
        ),
    log:
        PLAN.results / "logs" / "publish" / "{file}.log",
    wildcard_constraints:
        file=copies_matching(in_report=True),
    localrule: True
    conda:
        ENVIRONMENT
    params:
        listing=listing,
        receipt=receipt,
        provenance=provenance,
    message:
        "publish: {output.file}"
    shell:
        f"{COPY} {{params.listing:q}} {{params.receipt:q}} {LOGGED}"


rule publish_data:
    """Copy any other file, such as a PDF, a rates file or a circuit."""
    input:
        entry=source_of_copy,
    output:
        file=PLAN.results / "{file}",
    log:
        PLAN.results / "logs" / "publish" / "{file}.log",
    wildcard_constraints:
        file=copies_matching(in_report=False),
    localrule: True
    conda:
        ENVIRONMENT
    params:
        listing=listing,
        receipt=receipt,
    message:
        "publish: {output.file}"
    shell:
        f"{COPY} {{params.listing:q}} {{params.receipt:q}} {LOGGED}"


rule withdraw:
    """Delete the copies that the config no longer gives, before any other job can fail."""
    output:
        receipt=PLAN.withdrawn,
    log:
        PLAN.results / "logs" / "withdraw.log",
    priority: 1
    localrule: True
    conda:
        ENVIRONMENT
    params:
        listing=listing,
    message:
        "withdraw outdated copies"
    shell:
        f"{COPY} {{params.listing:q}} {{output.receipt:q}} {LOGGED}"
