"""The program through cvxpy and Clarabel."""

import cvxpy as cp
import numpy as np

from jaxdtaf.methods.filter.program import CEILING_AIM, Answer, Program


def solve(program: Program) -> Answer:
    """Whatever the solver ends with. Its status is not looked at, as the answer is checked."""
    rows, (points, taps) = program.rows, program.rows.shape
    change, level = cp.Variable(2 * taps), cp.Variable()

    def parts(rows: np.ndarray, offsets: np.ndarray) -> list[cp.Expression]:
        """The real and imaginary parts of rows·d + offsets. d's two parts come in turn."""
        return [(k * rows).conj().view(float) @ change + (k * offsets).real for k in (1, -1j)]

    limits = level * ~program.constrained + CEILING_AIM * program.constrained
    cuts = cp.SOC(limits, cp.vstack(parts(rows, rows @ program.matched)))
    along = cp.hstack(parts(program.matched.conj()[None], np.zeros(1)))
    model = cp.Problem(cp.Minimize(level), [cuts, along == 0, cp.norm(change) <= program.spread])
    # `Problem.solve` would warn of an inaccurate answer, which is for the check to judge.
    data, chain, inverse = model.get_problem_data(cp.CLARABEL, solver_opts={})
    solution = chain.invert(chain.solve_via_data(model, data), inverse)
    if change.id not in solution.primal_vars or cuts.id not in solution.dual_vars:
        return Answer(np.zeros(taps, complex), np.zeros(points, complex))
    duals = np.reshape(solution.dual_vars[cuts.id], (points, 3))
    found = np.array(solution.primal_vars[change.id], float).view(complex)
    return Answer(found, duals[:, 1] + 1j * duals[:, 2])
