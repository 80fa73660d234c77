# Snakemake applies this profile by itself.
rerun-triggers: [mtime, params] # a path in the store stands for its code, parameters and inputs
rerun-incomplete: true # so that a killed run needs only --unlock
scheduler: greedy # three times as quick to choose among a thousand jobs
quiet: [rules, reason, host] # `--quiet reason` brings back a line for each job
