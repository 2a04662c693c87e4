"""Lower and upper bounds on the end of one RBM path, tightened by drawing more of the path only where it matters.

The regulator is the least solution of L_i(t) = sup over s ≤ t of (-X_i(s) + Σ_j Q_ji L_j(s))⁺, which is monotone.
So bounds on the minima of X over a partition of time give bounds on L (`sweep`). Going back from the end shows which
intervals can still matter, and which of them keep the bounds apart (`refine`).
"""
