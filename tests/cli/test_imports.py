import subprocess
import sys

UNUSED = ("matplotlib", "rich", "xarray", "meshio", "mcpde.plots", "mcpde.storage.files", "mcpde.storage.record")
PROGRAM = """
import sys
from mcpde.cli import main
try:
    main()
finally:
    print(*sys.modules, file=sys.stderr)
"""


def test_a_plain_run_imports_no_writer_and_no_picture(tmp_path):
    (tmp_path / "p.toml").write_text("domain.box = [[0, 1], [0, 1]]\nboundary.dirichlet = 1\nquery.points = [[0, 0.5]]")
    done = subprocess.run([sys.executable, "-c", PROGRAM, "solve", tmp_path / "p.toml"], capture_output=True, text=True)
    assert done.returncode == 0 and "mcpde.storage.table" in done.stderr.split()
    assert set(done.stderr.split()) & set(UNUSED) == set()
