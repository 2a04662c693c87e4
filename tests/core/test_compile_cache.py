import os
import subprocess
import sys

CALLER = """
from mcpde.plugin import jit
from callee import answer

@jit
def ask():
    return answer()

print(ask(), sum(ask.stats.cache_hits.values()))
"""
CALLEE = "from mcpde.plugin import hot\n\n@hot\ndef answer():\n    return {}\n"


def ask(folder, number, cache):
    (folder / "caller.py").write_text(CALLER)
    (folder / "callee.py").write_text(CALLEE.format(number))
    environment = os.environ | {"MCPDE_CACHE": str(cache), "TMPDIR": str(folder)}
    command = [sys.executable, "-B", folder / "caller.py"]
    return subprocess.run(command, env=environment, capture_output=True, text=True, check=True).stdout.split()


def test_the_cache_hits_until_a_callee_in_another_file_changes(tmp_path):
    unwritable = tmp_path / "caller.py" / "cache"  # so that this tries the fallback too
    assert [ask(tmp_path, number, unwritable) for number in (1, 1, 2)] == [["1", "0"], ["1", "1"], ["2", "0"]]
