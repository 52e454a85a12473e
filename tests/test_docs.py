"""The manual's commands run, its links lead somewhere, and the lab's answers are right."""

import re
import shlex
import shutil
import sys
from pathlib import Path

import pytest

import coordee
from tests.support import ROOT, cli, finish, rows_of, start

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", (ROOT / page).read_text(encoding="utf-8"), re.M | re.S)


def commands(page):
    lines = [line for block in blocks(page, "sh") for line in block.splitlines()]
    return [words for line in lines if (words := shlex.split(line, comments=True))]


def output_of(words):
    ran = cli(*words[1:]) if words[0] == "coordee" else finish(start(words))
    assert ran.status == 0, (words, ran.err)
    return ran.out


@pytest.fixture(autouse=True)
def like_a_checkout(tmp_path, monkeypatch):
    shutil.copytree(ROOT / "docs/examples", tmp_path / "docs/examples")
    monkeypatch.chdir(tmp_path)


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


@pytest.mark.parametrize("page", ["README.md", "docs/backhaul.md", "docs/replay.md", "docs/own-scheme.md"])
def test_a_pages_commands_run(page):
    printed = [output_of(words) for words in commands(page) if not words[0].startswith("launch/")]
    assert printed and all(printed)


@pytest.mark.parametrize("page", ["docs/settings.md", "docs/sweeps.md"])
def test_a_pages_python_runs(page, capsys):
    (code,) = blocks(page, "python")
    exec(code, {})
    assert 1e5 < float(capsys.readouterr().out.split()[-1]) < 1e8  # both end by printing bit/J


def column(output, name):
    """Return a column of the table that `compare` or `retime` printed."""
    head, _, *rows = (re.split(r"  +", line) for line in output[output.index("scheme  ") :].splitlines())
    return [float(row[head.index(name)].split()[0].replace(",", "")) for row in rows if len(row) == len(head)]


def test_the_lab_shows_what_its_answers_say():
    printed = [output_of(words) for words in commands("docs/lab.md") + commands("docs/lab-answers.md")]
    one_round, _, fibre, dsl, topologies, schemes, antennas, _, _, quantised, _, mine, steering = printed
    run, lossy = (coordee.load_run(f"runs/{name}").summary() for name in ("lab-paper", "lab-lossy"))
    paper, *_, uncoordinated = column(schemes, "Mbit/J")
    exact_bits, rounded_bits = column(quantised, "with headers")
    figures = [
        f"rounds up to {run['outer_steps']}.",
        f"{run['traffic']['signalling']['bits']:,} bits",
        f"{run['rounds']} + {run['outer_steps']} = ",
        f"= {column(fibre, 'time')[0]} s",
        f"DSL link makes it {column(dsl, 'time')[0]} s",
        f"three hops an exchange: {column(topologies, 'time')[1]} s",
        f"{column(schemes, 'payload bits')[3]:,.0f} bits",
        f"gains {paper / uncoordinated - 1:.0%}",
        f"only {1 - rounded_bits / exact_bits:.0%}",
        f"reaches {column(steering, 'Mbit/J')[1]:.3f} Mbit/J",
        "against {:.3f} for `paper` and {:.3f}".format(*column(mine, "Mbit/J")),
    ]
    answers = (ROOT / "docs/lab-answers.md").read_text(encoding="utf-8")
    assert [figure for figure in figures if figure not in answers] == []

    assert re.findall(r"^ *(\d+)\. ", one_round, re.M) == [str(number) for number in range(1, 16)]
    fast_bits, central_bits = column(antennas, "payload bits")
    assert 10 * fast_bits < central_bits
    two_bits, _, eight_bits = (float(row["ee_bit_per_j_mean"]) for row in rows_of("runs/lab-bits/summary.csv"))
    assert two_bits > 0.99 * eight_bits
    assert lossy["traffic"]["signalling"]["lost_messages"] > 0


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_to_files_and_headings(page):
    for link in re.findall(r"\]\(([^)]+)\)", page.read_text(encoding="utf-8")):
        name, _, anchor = link.partition("#")
        target = page.parent / name if name else page
        assert target.exists(), link
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text(encoding="utf-8"), re.M)
            assert anchor in [re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings], link
