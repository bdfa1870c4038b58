"""The convex subproblem, and three solvers of it: stage-wise, sparse and cvxpy."""
