"""cvxpy problems as C: their parameter maps and a solver. The translator turns their use into calls of it."""
