# Snakemake applies this profile by itself.
rerun-triggers: mtime # a path in the store already stands for its code, parameters and inputs
rerun-incomplete: true
scheduler: greedy
