"""Redraws the gallery's pictures: `python examples/redraw.py [NAME ...]`, or `make pictures` for all of them.

A problem or model file gives the command that draws it in its opening comment. A script saves NAME.png by itself.
"""

import re
import shlex
import subprocess
import sys
import tempfile
from pathlib import Path

from PIL import Image

FOLDER = Path(__file__).resolve().parent
JOBS = sorted(path for path in FOLDER.iterdir() if path.suffix in (".toml", ".py") and path.name != "redraw.py")
MOST_PIXELS, MOST_BYTES = (900, 600), 80_000


def arguments_of(job: Path) -> list[str]:
    """Those of the `mcpde` command in the file's opening comment, with a fixed seed."""
    command = re.search(r"(?m)^# +mcpde (.*)", job.read_text(encoding="utf-8"))
    if not command:
        raise SystemExit(f"{job}: add a comment such as `# mcpde solve examples/{job.name} --plot {job.stem}.png`")
    return [str(job) if word == f"examples/{job.name}" else word for word in shlex.split(command[1])] + ["--seed", "1"]


def redraw(job: Path) -> None:
    words = [str(job)] if job.suffix == ".py" else ["-m", "mcpde", *arguments_of(job)]
    with tempfile.TemporaryDirectory() as scratch:
        subprocess.run([sys.executable, *words], cwd=scratch, check=True)
        picture = Image.open(Path(scratch, f"{job.stem}.png")).convert("RGB")
    picture.thumbnail(MOST_PIXELS, Image.Resampling.LANCZOS)
    for colours in (256, 128, 64, 32):
        picture.quantize(colours).save(path := FOLDER / "pictures" / f"{job.stem}.png", optimize=True)
        if path.stat().st_size < MOST_BYTES:
            return


if __name__ == "__main__":
    jobs = {job.stem: job for job in JOBS}
    if unknown := set(sys.argv[1:]) - jobs.keys():
        raise SystemExit(f"there is no example {min(unknown)!r}; choose among {', '.join(jobs)}")
    for name in sys.argv[1:] or jobs:
        print(f"\n{name}", flush=True)
        redraw(jobs[name])
