"""The measurements behind the docs. `snakemake validation` calls `run` in each module here."""
