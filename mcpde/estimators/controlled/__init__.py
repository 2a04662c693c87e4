"""A rough solution as a control variate. The result has no bias, whatever that solution is."""
