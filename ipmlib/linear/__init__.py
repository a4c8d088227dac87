"""Linear programming by primal-dual interior-point methods."""

from ipmlib.linear.solve import linprog, solve_lp

__all__ = ["linprog", "solve_lp"]
