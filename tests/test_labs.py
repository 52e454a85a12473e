"""The commands of the labs and of the replay's page run, and print the figures that the answers give.

The MPI lab is tested in communicator/test_lab.py.
"""

import json
import re
import shutil
from pathlib import Path

import pytest

import coordee
from tests.support import ROOT, cli, rows_of
from tests.test_docs import column, commands, output_of

pytestmark = [pytest.mark.slow, pytest.mark.timeout(900)]
ANSWERS = "docs/teaching/answers.md"


@pytest.fixture(autouse=True)
def in_a_students_checkout(tmp_path, monkeypatch):
    shutil.copytree(ROOT / "docs/examples", tmp_path / "docs/examples")
    monkeypatch.chdir(tmp_path)


def missing_from_the_answers(figures):
    text = " ".join((ROOT / ANSWERS).read_text(encoding="utf-8").split())
    return [figure for figure in figures if figure not in text]


def shares_of_the_genie(folder):
    return [row["ee_ratio"] for row in coordee.load_sweep(folder)]


def test_the_overhead_lab_shows_what_its_answers_say():
    printed = [output_of(words) for words in commands("docs/teaching/lab-overhead.md") + commands(ANSWERS)[:1]]
    one_round, _, fibre, dsl, topologies, schemes, antennas, no_signalling, _, _, quantised, _, mine, steering = printed
    run, lossy = (coordee.load_run(f"runs/{name}").summary() for name in ("lab-paper", "lab-lossy"))
    uncoordinated, leakage, paper = column(no_signalling, "Mbit/J")
    exact_bits, rounded_bits = column(quantised, "with headers")
    fast_bits, central_bits, subspace_bits = column(antennas, "payload bits")
    figures = [
        f"rounds up to {run['outer_steps']}.",
        f"{run['traffic']['signalling']['bits']:,} bits",
        f"{run['rounds']} + {run['outer_steps']} = ",
        f"= {column(fibre, 'time')[0]} s",
        f"DSL link makes it {column(dsl, 'time')[0]} s",
        f"three hops an exchange: {column(topologies, 'time')[1]} s",
        f"{column(schemes, 'payload bits')[3]:,.0f} bits",
        f"from {central_bits:,.0f} to {subspace_bits:,.0f} bits, against {fast_bits:,.0f} for `fast`",
        f"gains {paper / uncoordinated - 1:.0%} over `uncoordinated`, but only {paper / leakage - 1:.0%}",
        f"only {1 - rounded_bits / exact_bits:.0%}",
        f"reaches {column(steering, 'Mbit/J')[1]:.3f} Mbit/J",
        "against {:.3f} for `paper` and {:.3f}".format(*column(mine, "Mbit/J")),
    ]
    assert missing_from_the_answers(figures) == []

    assert re.findall(r"^ *(\d+)\. ", one_round, re.M) == [str(number) for number in range(1, 16)]
    two_bits, _, eight_bits = (float(row["ee_bit_per_j_mean"]) for row in rows_of("runs/lab-bits/summary.csv"))
    assert two_bits > 0.99 * eight_bits
    assert lossy["traffic"]["signalling"]["lost_messages"] > 0

    mine = Path("runs/mine.py")
    mine.write_text(re.sub(r".*yield node.send\(CONTROLLER.*\n", "", mine.read_text()))
    assert "deadlock" in cli("solve", "--scheme", mine).error(status=1)


def test_the_traffic_lab_shows_what_its_answers_say():
    """What the replay of exercise 1 shows is checked in a browser, by report/test_page.py."""
    _, by_load, _, small_map, copy, alone = commands("docs/teaching/lab-traffic.md")
    output_of(by_load)
    assert "queue grows" in cli(*small_map[1:]).err
    winners = [row["winner"] + row["tied_with"] for row in rows_of("runs/lab-map/map.csv")]
    assert winners == ["track", "central", "track", "track"]
    _, alone, _, _, steps, with_pilots = map(output_of, [copy, alone, *commands(ANSWERS)[1:]])
    full_1, light_1, _, _, full_20, light_20 = shares_of_the_genie("runs/lab-load")[1::2]
    _, _, track, queuing, fitting = shares_of_the_genie("runs/lab-map")[:5]
    (_, *shares), (_, *rates) = column(steps, "of first"), column(steps, "signalling")
    figures = [
        f"{full_1:.0%} of the genie's energy efficiency at 1 ms and {full_20:.0%} at 20 ms",
        f"from {light_1:.0%} to {light_20:.0%}",
        f"from {queuing:.0%} to {fitting:.0%}, against {track:.0%}",
        "{:.0f}% with no price, {:.0f}% at 0.003, and {:.0f}% at 0.3".format(*shares),
        f"{shares[3]:.0f}%, at a signalling rate of {rates[3]} Mbit/s",
        f"reaches {shares[4]:.0f}%, at {rates[4]:.0f} kbit/s",
        f"leaves {shares[5]:.0f}%",
        f"to {shares[6]:.0f}%, at {rates[6]:.0f} kbit/s",
        "{1:.0f}% with no message, and {2:.0f}% with".format(*column(with_pilots, "of first")),
    ]
    assert missing_from_the_answers(figures) == []
    assert column(alone, "of first")[1] == shares[0] and 4.5 < (light_1 - light_20) / (full_1 - full_20) < 6


def test_the_traffic_lab_shows_that_the_gain_of_coordination_depends_on_the_pilots():
    output_of(commands("docs/teaching/lab-traffic.md")[2])
    shares = shares_of_the_genie("runs/lab-pilots")
    leakage, track = shares[1::3], shares[2::3]
    rows = zip(("`none`", "0.1", "0.02", "0"), leakage, track, strict=True)
    assert missing_from_the_answers("| {} | {:.0%} | {:.0%} |".format(*row) for row in rows) == []
    assert track[0] - leakage[0] > 0.2
    assert min(track[-1], leakage[-1]) > 0.9 and abs(track[-1] - leakage[-1]) < 0.02


def test_the_parallel_computing_lab_shows_what_its_answers_say():
    """What the replay of exercise 2 shows is checked in a browser, by the tests in report/."""
    first, near, far, reduced, one_slow, all_slow, _, hub, ring, outage, whole, cut = map(
        output_of, commands("docs/teaching/lab-parallel.md")
    )
    run = coordee.load_run("runs/lab-parallel").summary()
    (fast, track), (fast_cut, track_cut) = column(whole, "Mbit/J"), column(cut, "Mbit/J")
    figures = [
        f"{run['speedup']:.2f} at 10 µs, {column(near, 'speed-up')[0]} at 0.5 ms, and {column(far, 'speed-up')[0]} at",
        f"On fibre it is {coordee.load_run('runs/lab-parallel', latency_s=0.005).summary()['speedup']:.2f}",
        re.search(r"speed-up is \d+\.\d+", reduced)[0],
        f"Both take {column(one_slow, 'time')[0]} s",
        f"{column(hub, 'time')[0]} s either way",
        f"after {column(outage, 'time')[0]} s instead of {run['coordination_time_s']:.2f}",
        f"from {fast:.2f} to {fast_cut:.2f} Mbit/J",
        f"from {track:.3f} to {track_cut:.3f}",
    ]
    assert missing_from_the_answers(figures) == []
    assert f"speed-up is {run['speedup']:.2f}" in first and column(one_slow, "time") == column(all_slow, "time")
    assert len(set(column(hub, "time"))) == 1 and re.search("link load +bs0->controller", ring)
    links = coordee.load_run("runs/lab-ring").summary()["traffic"]["signalling"]["by_wire"]
    route = ("bs3->bs2", "bs2->bs1", "bs1->bs0", "bs0->controller", "bs6->controller")
    assert [links[name] / links[route[0]] for name in route] == [1, 2, 3, 4, 3]
    assert Path("runs/lab-ring/wiring.png").exists()


def test_the_replays_page_makes_two_replays_and_a_trace():
    for words in commands("docs/teaching/replay.md"):
        output_of(words)
    assert all(0 < Path(f"runs/{name}/report.html").stat().st_size < 3.3e6 for name in ("lecture", "lesson"))
    assert json.loads(Path("runs/lecture/trace.json").read_text(encoding="utf-8"))
