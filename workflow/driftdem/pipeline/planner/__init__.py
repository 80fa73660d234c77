"""From checked settings to a plan."""
