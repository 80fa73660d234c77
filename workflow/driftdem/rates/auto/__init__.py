"""The likelihood estimator and its causal tracker."""
