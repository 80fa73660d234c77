"""The workflow layer: from a config to jobs, and from jobs to a store of results."""
