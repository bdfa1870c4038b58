"""The catalogue of built-in limits."""
