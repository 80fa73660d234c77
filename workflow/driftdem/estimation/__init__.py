"""From a model and its events to checked rates, by any method."""
