"""Walks for coefficients that vary, which a smooth solution steers and serves as a control variate."""
