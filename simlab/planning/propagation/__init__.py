"""The dynamics over an interval of a plan, and their derivatives."""
