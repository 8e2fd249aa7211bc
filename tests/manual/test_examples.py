"""Each page is followed from top to bottom in an empty folder, as a reader would follow it."""

import re
import shlex
import subprocess
import sys
from pathlib import Path

import pytest
from manual import PAGES, ROOT, blocks_in
from small_runs import invoke

WITH_EXAMPLES = [path for path, page in PAGES.items() if {"sh", "python"} & {one.language for one in blocks_in(page)}]
_PLAIN_COMMAND = re.compile(r"chebyqmc [^|&;<>$*`]*")


def run_commands(text):
    """Plain commands of ours run in this process, which saves loading the libraries for each."""
    lines = [line for line in text.replace("\\\n", " ").splitlines() if line.strip()]
    if not all(_PLAIN_COMMAND.fullmatch(line) for line in lines):
        command = f'chebyqmc() {{ {shlex.quote(sys.executable)} -m chebyqmc "$@"; }}'
        done = subprocess.run(["bash", "-ec", f"{command}\n{text}"], capture_output=True, text=True)
        assert done.returncode == 0, f"{text}\n{done.stdout}{done.stderr}"
        return
    for line in lines:
        done = invoke(*shlex.split(line, comments=True)[1:])
        assert done.exit_code == 0, f"{line}\n{done.output}"


@pytest.mark.usefixtures("one_thread")
@pytest.mark.parametrize("path", WITH_EXAMPLES, ids=lambda path: path.name)
def test_the_examples_run(path, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("OMP_NUM_THREADS", "1")
    Path("inputs").symlink_to(ROOT / "inputs")
    variables = {"__name__": "__main__"}
    for block in blocks_in(PAGES[path]):
        if block.file_name:
            Path(block.file_name).write_text(block.text)
        elif block.language == "sh":
            run_commands(block.text)
        elif block.language == "python":
            exec(compile(block.text, path.name, "exec"), variables)
