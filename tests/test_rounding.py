import math
from decimal import Decimal

import pytest
from hypothesis import given
from hypothesis import strategies as st

from mcpde.rounding import rounded, rounded_error, with_error


@pytest.mark.parametrize(
    ("value", "stderr", "text"),
    [
        (76.2123, 0.1, "76.21 ± 0.10"),
        (76.2123, 0.0996, "76.21 ± 0.10"),
        (9.9996, 0.012, "10.000 ± 0.012"),
        (12345.6, 234, "12350 ± 230"),
        (-0.0003, 0.12, "0.00 ± 0.12"),
        (0.123456789, 5.6e-5, "0.123457 ± 0.000056"),
        (1.2344e-12, 5.6e-14, "(1.234 ± 0.056)e-12"),
        (-1.2344e12, 5.6e10, "(-1.234 ± 0.056)e+12"),
        (0.0, 3e-9, "(0.0 ± 3.0)e-09"),
        (1.0, 1e-30, "1.00000000000000 ± 1.0e-30"),
        (20.0, 0.0, "20"),
        (1.234567, math.inf, "1.235 ± inf"),
        (math.nan, math.nan, "nan ± nan"),
    ],
)
def test_a_value_ends_where_its_error_does(value, stderr, text):
    assert with_error(value, stderr) == text


@given(st.floats(-1e300, 1e300), st.floats(1e-300, 1e300))
def test_rounding_moves_a_value_by_a_twentieth_of_its_error_at_most(value, stderr):
    assert abs(float(rounded(value, stderr)) - value) <= 0.0503 * stderr + 1e-14 * abs(value)
    assert float(rounded_error(stderr)) == pytest.approx(stderr, rel=0.05, abs=0)
    assert len("".join(map(str, Decimal(rounded_error(stderr)).as_tuple().digits)).rstrip("0")) <= 2


@given(st.floats(), st.floats())
def test_any_pair_of_floats_has_a_short_text(value, stderr):
    assert 0 < len(with_error(value, stderr)) < 60
