import zipfile
from xml.etree import ElementTree

import pytest

import mcpde
from in_process import run_mcpde
from mcpde.plugin import Writer


def registered(write, suffix=".mine"):
    return mcpde.register(type("Mine", (Writer,), {"name": "mine", "suffixes": (suffix,), "write": write}))


def test_the_spreadsheet_has_every_digit(plugin_files, problem_file, tmp_path):
    flags = ["--plugin", plugin_files / "spreadsheet.py", "-o", tmp_path / "r.XLSX"]
    assert run_mcpde(["solve", problem_file, *flags]) == 0
    with zipfile.ZipFile(tmp_path / "r.XLSX") as book:
        parts = {name: ElementTree.fromstring(book.read(name)) for name in book.namelist()}
    header, row = (["".join(cell.itertext()) for cell in row] for row in parts["xl/sheet.xml"][0])
    cells, [expected] = dict(zip(header, map(float, row), strict=True)), mcpde.solve(problem_file).estimates
    assert (cells["x"], cells["value"], cells["stderr"]) == (0.25, expected.value, expected.stderr)


def test_it_serves_a_stored_result_but_is_not_read_back(problem_file, tmp_path):
    mcpde.solve(problem_file).save(tmp_path / "r.json")
    stored = mcpde.load_result(tmp_path / "r.json")
    registered(lambda self, path, result: path.write_text(f"seed {result.seed}"))
    stored.save(tmp_path / "r.mine")
    assert (tmp_path / "r.mine").read_text() == "seed 1"
    with pytest.raises(mcpde.InputError, match=r"must end in one of \.json"):
        mcpde.load_result(tmp_path / "r.mine")


def half_written(self, path, result):
    path.write_text("half")
    return 1 / 0


@pytest.mark.parametrize(("write", "words"), [(half_written, "ZeroDivisionError"), (lambda *_: None, "wrote nothing")])
def test_a_fault_is_named_and_the_old_file_stays(problem_file, tmp_path, write, words):
    registered(write)
    (tmp_path / "r.mine").write_text("old")
    with pytest.raises(mcpde.McpdeError, match=f"the writer 'mine' is at fault.*{words}"):
        mcpde.solve(problem_file).save(tmp_path / "r.mine")
    assert (tmp_path / "r.mine").read_text() == "old" and len(list(tmp_path.iterdir())) == 2


def test_it_can_replace_neither_an_input_nor_a_built_in_format(problem_file, tmp_path):
    result = mcpde.solve(problem_file)
    registered(lambda self, path, result: path.write_text("mine"), ".toml")
    with pytest.raises(mcpde.InputError, match=r"problem\.toml"):
        result.save(problem_file)
    registered(lambda self, path, result: path.write_text("mine"), ".json")
    result.save(tmp_path / "r.json")
    assert mcpde.load_result(tmp_path / "r.json").estimates == result.estimates
    assert any("'.json'" in warning and "'mine'" in warning for warning in mcpde.solve(problem_file).warnings)
