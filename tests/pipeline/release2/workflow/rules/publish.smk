# Copies of the store's entries under readable names. Their number differs from one entry to the
# next, so each entry has a rule. A copy is made again when its `params` name another entry,
# or when a target wants its receipt, which logs what was copied and is named after the entry.
for publication in PLAN.publications:

    rule:
        name:
            rule_name(publication)
        input:
            sources([publication.entry], PLACED.results / publication.receipt),
        output:
            list(copies(publication)),
        log:
            receipt=PLAN.results / publication.receipt,
        localrule: True
        conda:
            "../../envs/environment.yaml"
        params:
            provenance=provenance(publication),
        message:
            "copy: {output[0]}"
        shell:
            f"{PYTHON} -P -m driftdem.pipeline.publish {{log.receipt:q}}"


rule withdraw:
    """Delete the copies that the config no longer gives, before any other job can fail."""
    output:
        PLAN.withdrawn,
    log:
        PLAN.results / "logs" / "withdraw.log",
    priority: 1
    localrule: True
    conda:
        "../../envs/environment.yaml"
    message:
        "withdraw outdated copies"
    shell:
        f"{PYTHON} -P -m driftdem.pipeline.publish {{output:q}} {LOGGED}"
