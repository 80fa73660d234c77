# Estimate drifting noise, decode with it, and draw the figures. See docs/workflow.md.

from snakemake.utils import min_version

min_version("9.27")


include: "workflow/rules/common.smk"
include: "workflow/rules/stages.smk"
include: "workflow/rules/publish.smk"


report: "workflow/report/workflow.rst"


rule all:
    """Make the config's estimates, figures, tables and exports."""
    default_target: True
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


onsuccess:
    logger.info(closing_words(PLAN, since=STARTED))
