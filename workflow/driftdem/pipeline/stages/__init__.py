"""What the jobs do. A stage is a module whose `run` fills one entry of the store."""
