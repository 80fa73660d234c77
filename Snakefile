# Estimate drifting noise, decode with it, and draw the figures. See docs/workflow.md.
#
#   sample, record -> correlators -> estimate -> logical, decode -> plot, summary -> publish

from snakemake.utils import min_version

min_version("9.27")


include: "workflow/rules/common.smk"


rule all:
    """Make the config's estimates, figures, tables and exports."""
    input:
        wanted("all"),


rule suite:
    """Compare the estimators on the drift suite."""
    input:
        wanted("suite"),


rule validation:
    """Measure the tables and figures of the docs."""
    input:
        wanted("validation"),


include: "workflow/rules/events.smk"
include: "workflow/rules/estimation.smk"
include: "workflow/rules/decoding.smk"
include: "workflow/rules/figures.smk"
include: "workflow/rules/campaign.smk"
include: "workflow/rules/evaluation.smk"
include: "workflow/rules/publish.smk"


report: "workflow/report/workflow.rst"


onsuccess:
    logger.info(launch.closing_words(PLAN, since=STARTED))
