"""Memory experiments whose noise drifts, as stim circuits."""
