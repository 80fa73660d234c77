"""The causal estimator, over a record or as a stream."""
