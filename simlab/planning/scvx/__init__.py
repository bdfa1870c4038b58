"""Successive convexification: the adaptive method, and the paper's."""
