import ezdxf
import numpy as np

import mcpde


def test_flow_past_a_reflecting_circle_chosen_by_its_layer(tmp_path):
    """u = x (1 + 1/r²), in a drawing ten times too large. The last point is on the true rim, outside its chords."""
    document = ezdxf.new()
    document.modelspace().add_circle((0, 0), 30)
    document.modelspace().add_circle((0, 0), 10, {"layer": "pillar"})
    document.saveas(file := tmp_path / "ring.dxf")
    points = np.array([[1.05, 0], [-1, 1], [3 * np.cos(0.3), 3 * np.sin(0.3)]])
    problem = mcpde.Problem(
        domain={"file": file, "scale": 0.1},
        boundary=[{"label": "pillar", "neumann": 0}, {"dirichlet": "x * 10 / 9"}],
        query={"points": points.tolist()},
    )
    result = mcpde.solve(problem, samples=20_000, seed=1, threads=1)
    truth = points[:, 0] * (1 + 1 / (points**2).sum(axis=1))
    for estimate, value in zip(result.estimates, truth, strict=True):
        assert abs(estimate.value - value) < 4 * estimate.stderr + 1e-3 < 0.08
    assert any("flattened" in note for note in result.notes)
