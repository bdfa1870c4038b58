"""Guidance: the laws, the control beneath them, the estimator, margins and final descent."""
