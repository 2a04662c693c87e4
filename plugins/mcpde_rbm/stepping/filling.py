"""How long a network takes to fill, and a looser one that fills sooner.

A station's own time is σ²/γ², in which it forgets its start if nothing upstream matters.
"""

import numpy as np
from scipy import sparse

from mcpde.plugin import Floats
from mcpde_rbm.sparse import SparseRBM, pass_on

PROBES = 64


def own_times(model: SparseRBM) -> Floats:
    with np.errstate(divide="ignore", over="ignore"):
        return np.asarray(model.variance / model.spare_capacity**2)


def lone_means(model: SparseRBM) -> Floats:
    """They are the true ones in a network of product form."""
    return np.asarray(model.variance / (2 * model.spare_capacity))


def filling_times(model: SparseRBM) -> Floats:
    """What a station and all before it lack at the start arrives no faster than its spare capacity allows."""
    return np.asarray(pass_on(model.shares, lone_means(model)) / model.spare_capacity)


def long_run_times(model: SparseRBM) -> Floats:
    """Roughly, own times with all the noise that reaches a station in the end. Loops and lines can heap it up."""
    noises = model.factor @ np.random.default_rng(0).standard_normal((model.factor.shape[1], PROBES))
    return np.asarray((pass_on(model.shares, noises) ** 2).mean(axis=1) / model.spare_capacity**2)


def loosened(model: SparseRBM, slack: Floats) -> SparseRBM:
    """Stations lose about this share of their ties to others, as if that share of jobs left and new ones came instead.

    Spare capacities and variances are kept, and so is a product form.
    """
    kept, loose = sparse.diags_array(np.exp(-slack / 2)), np.flatnonzero(slack)
    fresh = sparse.diags_array(np.sqrt(-np.expm1(-slack) * model.variance)).tocsc()[:, loose]
    shares, factor = sparse.csr_array(kept @ model.shares @ kept), sparse.hstack([kept @ model.factor, fresh], "csr")
    covariance = sparse.csr_array(kept @ model.covariance @ kept + fresh @ fresh.T)
    looser = SparseRBM(shares @ model.spare_capacity - model.spare_capacity, covariance, shares, model.start)
    vars(looser)["factor"] = factor
    return looser
