"""Running the command in this process, which is much quicker than starting a new one."""

import io
import json
import sys
from contextlib import redirect_stderr, redirect_stdout
from dataclasses import dataclass

from bench.cli.app import run

COMMAND = [sys.executable, "-m", "bench"]
"""For the tests that need a process of their own."""


@dataclass
class Finished:
    code: int
    out: str
    err: str

    @property
    def json(self):
        return json.loads(self.out)


def spikebench(*arguments, expect=0):
    """Run a command line and check its exit code. `--no-report` saves about a second."""
    with redirect_stdout(io.StringIO()) as out, redirect_stderr(io.StringIO()) as err:
        code = run([str(argument) for argument in arguments])
    assert code == expect, f"exit {code}\n{out.getvalue()}\n{err.getvalue()}"
    return Finished(code, out.getvalue(), err.getvalue())
