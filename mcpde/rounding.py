"""Numbers for people to read: an error has two digits, and its value ends at the same place.

Files keep every digit, and never pass through here.
"""

import math
from decimal import Decimal

MOST_DIGITS = 15  # that a float holds
_PLAIN = range(-4, 7)  # the powers of ten that are written without an exponent


def rounded(value: float, stderr: float) -> str:
    """A value, or an end of its interval, to the second digit of its standard error."""
    if not (math.isfinite(value) and 0 < stderr < math.inf):
        return f"{value + 0.0:.{10 if stderr == 0 else 4}g}"
    number, power = _to_error(value, stderr), _power(value, stderr)
    if power in _PLAIN:
        return f"{number:f}"
    return f"{number.scaleb(-number.adjusted()):f}e{number.adjusted():+03d}" if number else "0"


def rounded_error(stderr: float) -> str:
    return rounded(stderr, abs(stderr))


def with_error(value: float, stderr: float) -> str:
    """Such as 76.21 ± 0.13, or (1.234 ± 0.056)e-12. A value with no error stands alone."""
    if stderr == 0:
        return rounded(value, stderr)
    if not (math.isfinite(value) and abs(value) / 10**MOST_DIGITS < stderr / 10 < math.inf):
        return f"{rounded(value, stderr)} ± {rounded_error(stderr)}"
    number, error, power = _to_error(value, stderr), _two_digits(stderr), _power(value, stderr)
    if power in _PLAIN:
        return f"{number:f} ± {error:f}"
    return f"({number.scaleb(-power):f} ± {error.scaleb(-power):f})e{power:+03d}"


def _two_digits(stderr: float) -> Decimal:
    return Decimal(f"{stderr:.1e}")


def _to_error(value: float, stderr: float) -> Decimal:
    exact = Decimal(float(value))
    place = max(_two_digits(stderr).adjusted() - 1, exact.adjusted() + 1 - MOST_DIGITS if value else -400)
    number = exact.quantize(Decimal(1).scaleb(place))
    return number if number else abs(number)  # never -0.00


def _power(value: float, stderr: float) -> int:
    return max(abs(_to_error(value, stderr)), _two_digits(stderr)).adjusted()
