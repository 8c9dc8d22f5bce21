"""Run a tutorial of the manual, and put what it prints into its text.

`PYTHONPATH=tests python -m support.tutorials` renews the output and the pictures of all of them.
"""

import contextlib
import io
import os
import re
import shlex
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

DOCS = Path(__file__).parents[2] / "docs"
# What the reader of each page has downloaded: its name there, and its place among the public models.
DOWNLOADS = {
    "tutorial-heat.md": {f"rail_1357_c60.{role}": f"rail/rail_1357_c60.{role}" for role in "ABCE"},
    "tutorial-structure.md": {"beam": "exports/ansys"},
    "tutorial-circuits.md": {
        "MNA_1.mat": "slicot/MNA_1.mat",
        **{f"models/{name}.mat": f"slicot/{name}.mat" for name in ("build", "heat-disc", "pde")},
    },
    "tutorial-solvers.md": {},
}
# A fenced block, and the block of output that may follow it at once.
BLOCK = re.compile(r"^```(console|python|toml)\n(.*?)^```\n(?:\n```text\n.*?^```\n)?", re.DOTALL | re.MULTILINE)


def download(page, models):
    for name, source in DOWNLOADS[page].items():
        Path(name).parent.mkdir(exist_ok=True)
        (shutil.copytree if Path(models, source).is_dir() else shutil.copyfile)(Path(models, source), name)


def replayed(text):
    """The page with fresh output. It runs in the present folder."""
    names = {}

    def replay(match):
        kind, content = match.groups()
        if kind == "toml":  # its first line is a comment with the file's name
            Path(content.split("\n")[0].removeprefix("# ")).write_text(content, encoding="utf-8")
            return match[0]
        if kind == "console":
            return f"```console\n{''.join(map(transcript, re.findall(r'^[$] (.*)', content, re.MULTILINE)))}```\n"
        with contextlib.redirect_stdout(io.StringIO()) as printed:
            exec(content, names)
        output = printed.getvalue()
        return f"```python\n{content}```\n" + (f"\n```text\n{output}```\n" if output else "")

    return BLOCK.sub(replay, text)


def transcript(command):
    arguments = [sys.executable, "-m", *shlex.split(command)]
    done = subprocess.run(arguments, stdout=subprocess.PIPE, stderr=subprocess.STDOUT, encoding="utf-8", timeout=600)
    return f"$ {command}\n{done.stdout}"


def main():
    models = Path(os.environ["LRSOLVE_DATA"]).resolve()
    os.environ["MPLBACKEND"] = "agg"
    for page in sys.argv[1:] or DOWNLOADS:
        with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
            download(page, models)
            text = replayed((DOCS / page).read_text(encoding="utf-8"))
            (DOCS / page).write_text(text, encoding="utf-8")
            for picture in Path().glob("*.png"):
                shutil.copy(picture, DOCS)


if __name__ == "__main__":
    main()
