"""The paper's method: a rank-one relaxation, tightened step by step, and three solvers of its step."""
