"""Compiling, vectors and rotations. Nothing here knows of a vehicle."""
