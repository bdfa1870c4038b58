"""The true vehicle and its surroundings: a model, data, a step, and effects that plug into it."""
