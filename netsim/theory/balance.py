"""Solves the balance equations of a Markov chain on a fine grid of beliefs.

Beliefs that jump far fill in a direct solver, so GMRES comes first. Its preconditioner solves the
chain on a coarse grid, which deals with beliefs that creep, and then sweeps the fine one.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import linalg, sparse
from scipy.sparse.linalg import LinearOperator, gmres, splu

from netsim.numerics.jit import Array

_POINTS_PER_CELL = 20
_ITERATIONS, _RESTARTS = 60, 4
_PRECISION, _ENOUGH = 1e-12, 1e-9  # Rounding keeps a very slow source from the first.


def balanced(losses: Any, inflow: Array) -> Array:
    """The distribution x for which `losses @ x` equals the `inflow`. It is known to sum to 1."""
    swept = _gauss_seidel(losses)
    guess = swept(inflow)
    guess /= guess.sum()
    flow, points = losses.diagonal() * guess, np.arange(len(guess))
    cells = sparse.csr_array((np.ones(len(points)), (points // _POINTS_PER_CELL, points)))
    # The terms in `flow` hold the sum at 1, which rare deliveries would all but leave free.
    coarse = (cells @ losses @ cells.T).toarray() + np.outer(cells @ flow, cells.sum(axis=1))
    factors = linalg.lu_factor(coarse)

    def lost(change: Array) -> Array:
        return losses @ change + flow * change.sum()

    def change_for(imbalance: Array) -> Array:
        rough = cells.T @ linalg.lu_solve(factors, cells @ imbalance, check_finite=False)
        return rough + swept(imbalance - lost(rough))

    solution, _ = gmres(
        LinearOperator(losses.shape, lambda imbalance: lost(change_for(imbalance)), dtype=float),
        inflow - losses @ guess,
        rtol=0,
        atol=_PRECISION * np.linalg.norm(flow),
        restart=_ITERATIONS,
        maxiter=_RESTARTS,
    )
    mass = guess + change_for(solution)
    is_balanced = np.linalg.norm(inflow - losses @ mass) <= _ENOUGH * np.linalg.norm(flow)
    return mass if is_balanced else splu(losses.tocsc()).solve(inflow)


def _gauss_seidel(losses: Any) -> Callable[[Array], Array]:
    """A sweep each way. SuperLU takes a triangle as it is, if told not to reorder it."""
    upward, downward = (
        splu(half(losses, format="csc"), "NATURAL", diag_pivot_thresh=0, relax=1, panel_size=1)
        for half in (sparse.tril, sparse.triu)
    )
    outflow = losses.diagonal()
    return lambda flow: downward.solve(outflow * upward.solve(flow))
