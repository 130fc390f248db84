"""Reads the examples of a Markdown page, runs them, and checks the numbers that the page shows.

A page's fenced blocks are taken in order, in one folder:

- A block whose first line is a comment with only a file name, such as `# loss.py`, is saved.
- Any other `sh` or `python` block is run, in a process of its own.
- A `text` block shows the output of the block that ran last. The numbers in it must appear in the
  real output, in the same order. Words are not compared, and lines may be left out.
- A block that follows the line `<!-- not run -->` is skipped, as are all other blocks.
"""

import math
import os
import re
import subprocess
import sys
from dataclasses import dataclass
from pathlib import Path

BLOCK = re.compile(
    r"^(?P<skip><!-- not run -->\n+)?```(?P<language>\w*)\n(?P<code>.*?)^```$", re.M | re.S
)
FILE_NAME = re.compile(r"# ([\w-]+\.\w+)\n")
# Digits inside a name, a path or a digest are not a number.
NUMBER = re.compile(r"(?<![\w./-])-?\d+(?:\.\d+)?(?:e-?\d+)?(?![\w/]|\.\d)")


@dataclass(frozen=True)
class Block:
    language: str
    code: str


def read_blocks(page: Path) -> list[Block]:
    matches = BLOCK.finditer(page.read_text(encoding="utf-8"))
    return [Block(match["language"], match["code"]) for match in matches if not match["skip"]]


def run_block(block: Block) -> str:
    """Run a block in the current folder. Return its standard output and error, interleaved."""
    if block.language == "python":
        Path("example.py").write_text(block.code, encoding="utf-8")
        command = [sys.executable, "example.py"]
    else:
        command = ["sh", "-ec", block.code]
    environment = os.environ | {
        "PATH": f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}",
        "PYTHONUNBUFFERED": "1",
        "COLUMNS": "120",
    }
    environment.pop("MLFLOW_TRACKING_URI", None)  # a reader has the default store
    done = subprocess.run(
        command, env=environment, stdout=subprocess.PIPE, stderr=subprocess.STDOUT, text=True
    )
    assert done.returncode == 0, f"This example failed:\n{block.code}\n{done.stdout}"
    return done.stdout


def first_missing_number(shown: str, output: str, tolerance: float) -> str | None:
    """Return the first number of `shown` that `output` lacks, or None if it has all, in order."""
    remaining = iter(NUMBER.findall(output))
    for number in NUMBER.findall(shown):
        allowed = tolerance if "." in number else 0  # counts and dates must be exact
        if not any(math.isclose(float(number), float(n), rel_tol=allowed) for n in remaining):
            return number
    return None


def run_page(page: Path, tolerance: float = 0.01) -> int:
    """Run a page's examples in the current folder, and return how many ran.

    `tolerance` is the share by which a decimal number may differ from the page's, since the last
    digits of a fit depend on the processor.
    """
    outputs = []
    for block in read_blocks(page):
        if file_name := FILE_NAME.match(block.code):
            Path(file_name[1]).write_text(block.code, encoding="utf-8")
        elif block.language in ("sh", "python"):
            outputs.append(run_block(block))
        elif block.language == "text":
            missing = first_missing_number(block.code, outputs[-1], tolerance)
            assert missing is None, (
                f"{page.name} shows {missing} in:\n{block.code}\nThe output is:\n{outputs[-1]}"
            )
    return len(outputs)
