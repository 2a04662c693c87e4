import pytest

import mcpde


def test_a_message_about_a_labelled_target_names_the_entry_that_the_user_wrote():
    problem = mcpde.Problem(
        domain={"box": [[0, 4], [0, 4]]},
        body=[{"name": "pin", "box": [[1, 2], [1, 2]]}],
        boundary=[{"where": "x == 0", "kind": "absorbing"}, {"kind": "reflecting"}],
        query={"points": [3, 3], "hit": "pin"},
    )
    with pytest.raises(mcpde.InputError, match=r"boundary\[2\] reflects"):
        mcpde.solve(problem, samples=10)
