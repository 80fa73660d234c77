# Each job fills one entry of the store by calling driftdem.pipeline.stages.<rule>.run, with the
# arguments that the plan wrote under its key. Only what they read and make tells the rules apart.


# Sample detection events from a drifting circuit.
rule sample:
    output:
        events=entry("sample"),
    log:
        PLAN.results / "logs" / "{key}.log",
    conda:
        "../../envs/environment.yaml"
    resources:
        mem_mb=growing(2000),
        runtime=growing(120),
    params:
        label=label,
    message:
        "{rule}: {params.label}"
    shell:
        f"{PYTHON} -P -m driftdem.pipeline.job {{output:q}} {LOGGED}"


# Read a recorded experiment.
use rule sample as record with:
    output:
        events=entry("record"),


# Estimate rates, as `driftdem.estimate` does.
use rule sample as estimate with:
    input:
        events=read_from("sample", "record"),
    output:
        rates=entry("estimate"),


# Decode fresh memory experiments: with the true and static models, or else with an estimate.
use rule sample as logical with:
    input:
        rates=read_from("estimate"),
        true_failures=read_from("logical"),
    output:
        failures=entry("logical"),


# Decode a recorded experiment.
use rule sample as decode with:
    input:
        events=read_from("record"),
        rates=read_from("estimate"),
        first_estimators_failures=read_from("decode"),
    output:
        failures=entry("decode"),
    threads: 2


# Tabulate a scenario's logical error rates.
use rule sample as summary with:
    input:
        failures=read_from("logical", "decode"),
    output:
        tables=entry("summary"),


# Write an estimate's findings, budget, circuit or report.
use rule sample as export with:
    input:
        rates=read_from("estimate"),
    output:
        file=entry("export"),


# Draw a figure or a table.
use rule sample as plot with:
    input:
        rates=read_from("estimate"),
        failures=read_from("logical", "decode"),
    output:
        figure=entry("plot"),


# Score every method on one history of one case of the suite.
use rule sample as suite_case with:
    output:
        scores=entry("suite_case"),


# Draw the suite's comparison.
use rule sample as suite_plot with:
    input:
        scores=read_from("suite_case"),
    output:
        figure=entry("suite_plot"),


# Run one module of driftdem.validation.
use rule sample as measure with:
    output:
        table=entry("measure"),
