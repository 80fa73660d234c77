# Snakemake applies this profile by itself.
# A path in the store already names its code and inputs. Only the published copies have params.
rerun-triggers: [mtime, params]
rerun-incomplete: true
scheduler: greedy
