"""Discretization, the convex subproblem and its solvers, the SCvx loop, and the 3-DoF planner."""
