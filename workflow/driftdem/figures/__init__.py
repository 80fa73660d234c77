"""Plots and tables: each module with a `draw` is one `plot:` of the config."""
