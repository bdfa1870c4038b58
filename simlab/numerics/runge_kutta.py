"""The classical fourth-order rule: where each stage sits in the step, and its weight."""

STAGES = (0.0, 0.5, 0.5, 1.0)
WEIGHTS = (1 / 6, 1 / 3, 1 / 3, 1 / 6)
