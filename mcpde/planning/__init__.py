"""The one place that chooses a kernel and an estimator, and can say why. The rules are in rules.py."""
