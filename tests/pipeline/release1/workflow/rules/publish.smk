# A publication's outputs differ in number, so each has a rule, named after its first file.
for publication in PLAN.every_publication:

    rule:
        name:
            rule_name(publication)
        input:
            **sources(publication),
        output:
            [published(name) for name in publication.files.values()],
            receipt=publication.receipt(PLAN.results),
        log:
            PLAN.results / "logs" / "publish" / f"{rule_name(publication)}.log",
        localrule: True
        conda:
            ENVIRONMENT
        threads: 1
        resources:
            mem_mb=200,
            runtime=10,
        params:
            files=json.dumps(publication.files),
            provenance=provenance(publication),
        shell:
            PUBLISH


rule withdraw:
    """Gives Snakemake a reason to start when all that is left to do is in `onstart`."""
    output:
        temp(touch(WITHDRAWN)),
    localrule: True
