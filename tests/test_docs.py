"""The manual's commands run, its links lead somewhere, and the lab's answers are right."""

import contextlib
import json
import re
import shlex
import shutil
import sys
import types
from pathlib import Path

import pytest

import coordee
from coordee.report.terms import TERMS
from coordee.results.solving import options_for
from coordee.schemes import registry
from coordee.schemes.registry import BUILT_IN
from coordee.settings.options import OPTIONS
from tests.support import ROOT, cli, finish, rows_of, start

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", (ROOT / page).read_text(encoding="utf-8"), re.M | re.S)


def commands(page):
    lines = [line for block in blocks(page, "sh") for line in block.replace("\\\n", "").splitlines()]
    return [words for line in lines if (words := shlex.split(line, comments=True))]


def output_of(words):
    ran = cli(*words[1:]) if words[0] == "coordee" else finish(start(words))
    assert ran.status == 0, (words, ran.err)
    return ran.out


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
@pytest.mark.parametrize(
    "page",
    [
        "README",
        "backhaul",
        "wiring",
        "computing",
        "tuning",
        "time",
        "optimum",
        "users",
        "sweeps",
        "replay",
        "own-scheme",
        "joint-transmission",
        "mpi-programs",
    ],
)
def test_a_pages_commands_run(page):
    """A measurement's command runs on one or two draws, and under traffic for a few slots."""
    lines = [shlex.join(words) for words in commands("README.md" if page == "README" else f"docs/{page}.md")]
    draws = f"--draws {1 if page in ('time', 'computing') else 2}"
    printed = [
        output_of(shlex.split(re.sub(r"--draws \d+", draws + " --set duration_s=0.02" * ("hotspot" in line), line)))
        for line in lines
        if "launch/" not in line
    ]
    assert printed and all(printed)
    if page == "sweeps":
        exec("".join(blocks("docs/sweeps.md", "python")), {})
        assert Path("runs/loss.pdf").stat().st_size and "\\toprule" in Path("runs/loss.tex").read_text()


def test_the_python_page_runs(capsys):
    (code,) = blocks("docs/python.md", "python")
    exec(code, {})
    assert 1e5 < float(capsys.readouterr().out.split()[-1]) < 1e8  # it ends by printing bit/J


@pytest.mark.slow
def test_the_notebook_runs_and_shows_its_plots():
    output_of(["jupyter", "execute", "--output", "ran", "docs/examples/study.ipynb"])
    cells = json.loads(Path("docs/examples/ran.ipynb").read_text(encoding="utf-8"))["cells"]
    shown = [kind for cell in cells for output in cell.get("outputs", []) for kind in output.get("data", {})]
    assert (shown.count("image/png"), shown.count("text/html")) == (2, 5)
    assert Path("docs/examples/runs/figure.pdf").read_bytes().startswith(b"%PDF")


def test_the_table_of_what_each_scheme_honours_is_true():
    text = (ROOT / "docs/schemes.md").read_text(encoding="utf-8").partition("## What each honours")[2]
    (_, *names), _, *rows = (
        [cell.strip(" `") for cell in line.split("|")[1:-1]] for line in re.findall(r"^\|.*", text, re.M)
    )
    assert [row[0] for row in rows] == list(BUILT_IN)
    values = {"loss": 0.1, "topology": "mesh"}
    for scheme, *marks in rows:
        for name, mark in zip(names, marks, strict=True):
            settings = {"speed_kmh": 2} if scheme == "track" else {}
            settings |= {name: values.get(name, 2)} | ({"dropout_round": 2} if name == "dropout_bs" else {})
            problem = coordee.load_problem(**{key: value for key, value in settings.items() if key not in OPTIONS})
            with contextlib.nullcontext() if mark else pytest.raises(coordee.InputError, match=name):
                options_for(registry.find(scheme), settings, problem)


def column(output, name):
    """Return a column of the table that `compare` or `retime` printed."""
    head, _, *rows = (re.split(r"  +", line) for line in output[output.index("scheme  ") :].splitlines())
    return [
        float(row[head.index(name)].split()[0].replace(",", "").rstrip("%")) for row in rows if len(row) == len(head)
    ]


@pytest.mark.slow
def test_the_first_lab_shows_what_its_answers_say():
    printed = [output_of(words) for words in commands("docs/lab.md") + commands("docs/lab-answers.md")[:1]]
    one_round, _, fibre, dsl, topologies, schemes, antennas, silent, _, _, quantised, _, mine, steering = printed
    run, lossy = (coordee.load_run(f"runs/{name}").summary() for name in ("lab-paper", "lab-lossy"))
    uncoordinated, leakage, paper = column(silent, "Mbit/J")
    exact_bits, rounded_bits = column(quantised, "with headers")
    figures = [
        f"rounds up to {run['outer_steps']}.",
        f"{run['traffic']['signalling']['bits']:,} bits",
        f"{run['rounds']} + {run['outer_steps']} = ",
        f"= {column(fibre, 'time')[0]} s",
        f"DSL link makes it {column(dsl, 'time')[0]} s",
        f"three hops an exchange: {column(topologies, 'time')[1]} s",
        f"{column(schemes, 'payload bits')[3]:,.0f} bits",
        f"gains {paper / uncoordinated - 1:.0%} over `uncoordinated`, but only {paper / leakage - 1:.0%}",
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

    mine = Path("runs/mine.py")
    mine.write_text(re.sub(r".*yield node.send\(CONTROLLER.*\n", "", mine.read_text()))
    assert "deadlock" in cli("solve", "--scheme", mine).error(status=1)


@pytest.mark.slow
@pytest.mark.timeout(600)
def test_the_second_lab_shows_what_its_answers_say():
    """The lecture's page of exercise 1 is checked in a browser, by test_page.py."""
    _, by_load, small_map, copy, alone, *answers = commands("docs/lab-time.md") + commands("docs/lab-answers.md")[1:]
    output_of(by_load)
    assert "so a queue grows" in cli(*small_map[1:]).err
    assert [row["winner"] + row["tied_with"] for row in rows_of("runs/lab-map/map.csv")] == [
        "track",
        "central",
        "track",
        "track",
    ]
    _, alone, _, _, steps = map(output_of, [copy, alone, *answers])
    full_1, light_1, _, _, full_20, light_20 = (row["ee_ratio"] for row in coordee.load_sweep("runs/lab-load")[1::2])
    _, _, track, queuing, fitting = (row["ee_ratio"] for row in coordee.load_sweep("runs/lab-map")[:5])
    (_, *shares), (_, *rates) = column(steps, "of first"), column(steps, "signalling")
    figures = [
        f"{full_1:.0%} of the genie at 1 ms and {full_20:.0%} at 20",
        f"from {light_1:.0%} to {light_20:.0%}",
        f"from {queuing:.0%} to {fitting:.0%}, against {track:.0%}",
        "{:.0f}% with no price, {:.0f}% at 0.003, and {:.0f}% at 0.3".format(*shares),
        f"{shares[3]:.0f}%, on {rates[3]} Mbit/s",
        f"keeps {shares[4]:.0f}% on {rates[4]:.0f} kbit/s",
        f"leaves {shares[5]:.0f}%",
        f"to {shares[6]:.0f}%, on {rates[6]:.0f} kbit/s",
    ]
    text = (ROOT / "docs/lab-answers.md").read_text(encoding="utf-8")
    assert [figure for figure in figures if figure not in text] == []
    assert column(alone, "of first")[1] == shares[0] and 4.5 < (light_1 - light_20) / (full_1 - full_20) < 6


@pytest.mark.slow
def test_the_third_lab_shows_what_its_answers_say():
    """What the page of exercise 2 shows is checked in a browser, by test_page_wiring.py."""
    first, near, far, one_slow, all_slow, _, hub, ring, outage, whole, cut = map(
        output_of, commands("docs/lab-parallel.md")
    )
    run = coordee.load_run("runs/lab-parallel").summary()
    (fast, track), (fast_cut, track_cut) = column(whole, "Mbit/J"), column(cut, "Mbit/J")
    figures = [
        f"{run['speedup']:.2f} at 10 µs, {column(near, 'speed-up')[0]} at 0.5 ms, and {column(far, 'speed-up')[0]} at",
        f"On fibre it is {coordee.load_run('runs/lab-parallel', latency_s=0.005).summary()['speedup']:.2f}",
        f"Both take {column(one_slow, 'time')[0]} s",
        f"{column(hub, 'time')[0]} s either way",
        f"after {column(outage, 'time')[0]} s instead of {run['coordination_time_s']:.2f}",
        f"from {fast:.2f} to {fast_cut:.2f} Mbit/J",
        f"from {track:.3f} to {track_cut:.3f}",
    ]
    text = (ROOT / "docs/lab-answers.md").read_text(encoding="utf-8")
    assert [figure for figure in figures if figure not in text] == []
    assert f"speed-up is {run['speedup']:.2f}" in first and column(one_slow, "time") == column(all_slow, "time")
    assert len(set(column(hub, "time"))) == 1 and re.search("link load +bs0->controller", ring)
    links = coordee.load_run("runs/lab-ring").summary()["traffic"]["signalling"]["by_wire"]
    way = ("bs3->bs2", "bs2->bs1", "bs1->bs0", "bs0->controller", "bs6->controller")
    assert [links[name] / links[way[0]] for name in way] == [1, 2, 3, 4, 3] and Path(
        "runs/lab-ring/wiring.png"
    ).exists()


def test_the_readme_shows_what_the_papers_scheme_prints():
    (shown,) = blocks("README.md", "text")
    printed = output_of(["mpiexec", "-n", "4", "coordee", "solve"]).splitlines()
    assert [line for line in shown.splitlines() if line not in printed and line != "…"] == []


def test_the_wiring_pages_file_is_read():
    Path("cables.csv").write_text(*blocks("docs/wiring.md", "csv"))
    links = coordee.solve("macro", "central", wiring="cables.csv").summary()["traffic"]["signalling"]["by_wire"]
    assert links["mast->controller"] == 3 * links["bs2->bs1"]


@pytest.mark.slow
def test_the_primer_has_the_replays_glossary_and_its_pictures_are_made_by_the_product():
    primer = (ROOT / "docs/primer.md").read_text(encoding="utf-8")
    assert dict(re.findall(r"^\| (.*) \| (.*) \|$", primer, re.M)[1:]) == TERMS
    output_of([sys.executable, "docs/examples/primer.py", "pictures"])
    assert {path.name for path in Path("pictures").iterdir()} == set(re.findall(r"primer-\w+\.png", primer))


def test_the_scheme_that_opens_its_page_is_the_example_and_nearly_as_good_as_fast():
    assert blocks("docs/own-scheme.md", "python")[0] == Path("docs/examples/trade.py").read_text(encoding="utf-8")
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


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_to_files_and_headings(page):
    for link in re.findall(r"\]\(([^)]+)\)", page.read_text(encoding="utf-8")):
        name, _, anchor = link.partition("#")
        target = page.parent / name if name else page
        assert target.exists(), link
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text(encoding="utf-8"), re.M)
            assert anchor in [re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings], link
