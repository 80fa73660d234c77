"""The tables and figures of the docs, one module for each."""
