"""What knows the truth: drifting circuits, their samples and their true rates."""
