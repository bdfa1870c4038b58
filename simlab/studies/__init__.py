"""Questions that take many flights: causes, sweeps, sensitivity and rare events."""
