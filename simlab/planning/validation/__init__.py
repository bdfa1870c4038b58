"""Whether a trajectory flies, and why a scenario has no plan."""
