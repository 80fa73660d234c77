"""The modules that older rules import. Those of `pipeline` and `pipeline.config` are found here."""
