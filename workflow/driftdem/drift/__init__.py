"""What drifts: significance, periods, steps and bursts."""
