"""Linear models of the truth, about an instant of the nominal flight."""
