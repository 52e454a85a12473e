import textwrap

import pytest


@pytest.fixture
def program(tmp_path):
    """Write a scheme file whose `main` has this body. The body begins on line 4, unless `top` has several lines."""

    def write(body, top=""):
        path, body = tmp_path / "student.py", textwrap.indent(textwrap.dedent(body).strip("\n"), "    ")
        path.write_text(f"import numpy as np; from mpi4py import MPI\n{top}\ndef main(comm, node):\n{body}\n")
        return path

    return write
