"""Cone programs as sparse arrays, for QOCO and Clarabel."""
