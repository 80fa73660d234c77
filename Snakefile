# Estimate drifting noise, decode with it, and draw the figures. See docs/workflow.md.

from snakemake.utils import min_version

min_version("9.0")


include: "workflow/rules/common.smk"
include: "workflow/rules/copies.smk"
include: "workflow/rules/sampling.smk"
include: "workflow/rules/correlators.smk"
include: "workflow/rules/estimation.smk"
include: "workflow/rules/logical.smk"
include: "workflow/rules/figures.smk"
include: "workflow/rules/suite.smk"
include: "workflow/rules/publish.smk"


report: "workflow/report/workflow.rst"


rule all:
    default_target: True
    input:
        targets(PLAN.publications, PLAN.goals),
