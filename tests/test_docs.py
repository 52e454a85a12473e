"""The manual's commands and code run, its quoted output is true, and its links lead somewhere.

A new page is tested without being listed. Its `sh` and `python` blocks run in their order, in a folder that holds a
copy of docs/examples. One of two marks may stand on the line above a block:

    <!-- file: NAME -->    the block is saved under that name, and is not run
    <!-- not run -->       the block is skipped
"""

import json
import re
import shlex
import shutil
import sys
import types
from pathlib import Path

import pytest

import coordee
from coordee.schemes import registry
from tests.support import ROOT, cli, finish, start

PARTS = [path for path in sorted((ROOT / "docs").glob("*/**/*.md")) if "_build" not in path.relative_to(ROOT).parts]
PAGES = ["README.md", "docs/index.md", "docs/tutorial.md", "docs/architecture.md"]
PAGES += [path.relative_to(ROOT).as_posix() for path in PARTS]
NOT_RUN = ("docs/teaching/", "docs/how-to/run-on-a-cluster.md")  # the labs have tests of their own
ON_ONE_DRAW = ("study-time-varying", "study-parallel-computing")  # their tuned sweeps are the slowest
BLOCK = re.compile(r"^(?:<!-- (not run|file: \S+) -->\n)?```(\S*)\n(.*?)^```", re.M | re.S)


def text_of(page):
    return (ROOT / page).read_text(encoding="utf-8")


def blocks(page, language):
    return [code for _, found, code in BLOCK.findall(text_of(page)) if found == language]


def commands_in(code):
    return [words for line in code.replace("\\\n", "").splitlines() if (words := shlex.split(line, comments=True))]


def commands(page):
    return commands_in("".join(blocks(page, "sh")))


def output_of(words):
    ran = cli(*words[1:]) if words[0] == "coordee" else finish(start(words))
    assert ran.status == 0, (words, ran.err)
    return ran.out


def column(output, name):
    """Return a column of the table that `compare` or `retime` printed."""
    head, _, *rows = (re.split(r"  +", line) for line in output[output.index("scheme  ") :].splitlines())
    return [
        float(row[head.index(name)].split()[0].replace(",", "").rstrip("%")) for row in rows if len(row) == len(head)
    ]


def has_code_to_run(page):
    languages = {language for mark, language, _ in BLOCK.findall(text_of(page)) if not mark}
    return bool(languages & {"sh", "python"}) and not page.startswith(NOT_RUN)


def shortened(words, draws):
    """Cut a measurement's command to a few draws, and under traffic to a few slots."""
    if "--draws" not in words:
        return words
    at = words.index("--draws")
    return [*words[: at + 1], str(draws), *words[at + 2 :], *["--set", "duration_s=0.02"] * ("hotspot" in words)]


def follow(page):
    """Do what a page tells its reader to do, and return what its commands printed."""
    printed, variables = [], {"__name__": "__main__"}
    draws = 1 if Path(page).stem in ON_ONE_DRAW else 2
    for mark, language, code in BLOCK.findall(text_of(page)):
        if mark.startswith("file: "):
            file = Path(mark.removeprefix("file: "))
            file.parent.mkdir(parents=True, exist_ok=True)
            file.write_text(code, encoding="utf-8")
        elif language == "python" and not mark:
            exec(compile(code, f"a block of {page}", "exec"), variables)
        elif language == "sh" and not mark:
            # The scripts in launch/ install coordee, and have a test of their own.
            to_run = [words for words in commands_in(code) if not words[0].startswith("launch/")]
            printed += [output_of(shortened(words, draws)) for words in to_run]
    return printed


def quoted_but_not_printed(page, printed):
    lines = {*printed.splitlines(), "…"}
    return [line for block in blocks(page, "text") for line in block.splitlines() if line not in lines]


def without_blocks(page):
    return BLOCK.sub("", text_of(page))


def leads_somewhere(link, page):
    name, _, anchor = link.partition("#")
    target = (ROOT / page).parent / name if name else ROOT / page
    if not (anchor and target.exists()):
        return target.exists()
    headings = re.findall(r"^#+ (.*)", without_blocks(target), re.M)
    return anchor in [re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings]


@pytest.fixture(autouse=True)
def like_a_checkout(tmp_path, monkeypatch):
    shutil.copytree(ROOT / "docs/examples", tmp_path / "docs/examples")
    monkeypatch.chdir(tmp_path)


@pytest.mark.slow
def test_launch_run_solves_on_four_ranks_and_says_where_the_replay_is():
    assert commands("README.md")[:2] == [["launch/run"], ["launch/test"]]
    if Path(sys.prefix).resolve().parent != ROOT.resolve():
        pytest.skip("launch/run would first have to install; launch/test runs this test")
    printed = output_of([ROOT / "launch/run"])
    page = Path(re.search(r"open (.*report\.html)", printed)[1])
    try:
        assert "on 4 MPI ranks: converged" in printed
        assert page.parent.parent.resolve() == (ROOT / "runs").resolve() and page.stat().st_size < 3e6
    finally:
        shutil.rmtree(page.parent)


@pytest.mark.slow
@pytest.mark.timeout(900)
@pytest.mark.parametrize("page", [page for page in PAGES if has_code_to_run(page)])
def test_a_pages_commands_and_code_run(page):
    printed = follow(page)
    if page == "docs/tutorial.md":
        assert quoted_but_not_printed(page, "\n".join(printed)) == []


def test_marked_blocks_are_saved_or_skipped_and_the_others_run_in_order(tmp_path):
    page = tmp_path / "page.md"
    page.write_text(
        "<!-- file: in/a.txt -->\n```python\nnot code\n```\n\n<!-- not run -->\n```sh\ncoordee nonsense\n```\n\n"
        "```python\nimport pathlib\ntext = pathlib.Path('in/a.txt').read_text()\n```\n\n"
        "```sh\ncoordee \\\n  schemes  # a comment\n```\n\n```python\npathlib.Path('b.txt').write_text(text)\n```\n"
    )
    assert follow(page) == [cli("schemes").out] and Path("b.txt").read_text() == "not code\n"


def test_the_readme_shows_what_the_papers_scheme_prints():
    assert len(blocks("README.md", "text")) == 1
    assert quoted_but_not_printed("README.md", output_of(["mpiexec", "-n", "4", "coordee", "solve"])) == []


def test_the_readmes_mpi4py_scheme_beats_no_coordination():
    follow("README.md")
    mine, uncoordinated = coordee.compare(schemes="mine.py,uncoordinated").table
    assert mine["ee_bit_per_j"] > 1.1 * uncoordinated["ee_bit_per_j"]


@pytest.mark.slow
def test_the_notebook_runs_and_shows_its_plots():
    output_of(["jupyter", "execute", "--output", "ran", "docs/examples/study.ipynb"])
    cells = json.loads(Path("docs/examples/ran.ipynb").read_text(encoding="utf-8"))["cells"]
    shown = [kind for cell in cells for output in cell.get("outputs", []) for kind in output.get("data", {})]
    assert (shown.count("image/png"), shown.count("text/html")) == (2, 5)
    assert Path("docs/examples/runs/figure.pdf").read_bytes().startswith(b"%PDF")


def test_the_topology_guides_file_routes_every_bs_through_its_switch():
    Path("links.csv").write_text(blocks("docs/how-to/use-my-topology.md", "csv")[0])
    links = coordee.solve("macro", "central", wiring="links.csv").summary()["traffic"]["signalling"]["by_wire"]
    assert links["mast->controller"] == 3 * links["bs2->bs1"]


@pytest.mark.slow
def test_the_primers_pictures_are_made_by_the_product():
    output_of([sys.executable, "docs/examples/primer.py", "pictures"])
    shown = re.findall(r"primer-\w+\.png", text_of("docs/background/primer.md"))
    assert {path.name for path in Path("pictures").iterdir()} == set(shown)


def test_the_scheme_in_its_guide_is_the_example_and_nearly_as_good_as_fast():
    assert text_of("docs/examples/trade.py") in blocks("docs/how-to/write-my-scheme.md", "python")
    ours, fast = coordee.compare(schemes="docs/examples/trade.py,fast").table
    assert ours["ee_bit_per_j"] > 0.99 * fast["ee_bit_per_j"]


def test_the_architectures_new_scheme_runs(monkeypatch):
    module = types.ModuleType("coordee.schemes.straight")
    exec(blocks("docs/architecture.md", "python")[0], vars(module))
    monkeypatch.setitem(sys.modules, module.__name__, module)
    monkeypatch.setitem(registry._HOMES, "straight", ("straight.SCHEME", None))
    assert coordee.solve("macro", "straight").summary()["tx_power_w"] == pytest.approx([3.981] * 3, rel=1e-3)
    assert (
        coordee.sweep("hotspot", schemes="straight", duration_s=0.01, draws=1, jobs=1, out="s")[0]["answers_mean"] == 10
    )


@pytest.mark.parametrize("page", PAGES)
def test_links_lead_to_files_and_headings(page):
    prose = re.sub(r"`[^`]*`|\$\$[^$]*\$\$|\$[^$\n]*\$", "", without_blocks(page))
    links = re.findall(r"\]\((?!https?://)([^)]+)\)", prose)
    assert [link for link in links if not leads_somewhere(link, page)] == []
