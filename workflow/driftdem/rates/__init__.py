"""What every estimator gives: probabilities over time, and the file that holds them."""
