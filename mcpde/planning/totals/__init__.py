"""From a problem with totals to its report, by the rules in `rules.py` here."""
