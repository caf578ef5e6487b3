"""The paper's method: a rank-one relaxation tightened in steps, and three solvers of a step."""
