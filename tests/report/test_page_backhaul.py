"""The page says which link matters, and what an outage, a straggler or a crash does."""

import re

import numpy as np
import pytest
from playwright.sync_api import expect

import coordee
from coordee.results.result import record_of
from tests.report.pages import COVERED, centre_of, go_to, numbers, press, reported, sets, step_of, visit_steps
from tests.support import rows_of

pytestmark = pytest.mark.slow

RING = (
    "compare hotspot --scheme track:topology=mesh:bits=4,central:solver=fast:predict=true --set cells=7 "
    "--set wiring=ring --set latency_s=0.0015 --set rate_bit_per_s=1e7 --set duration_s=0.3"
)
HUB = "compare hotspot --scheme track,central:solver=fast --set wiring=hub"
LINK_CLEARANCES = """map => [...map.querySelectorAll(".link")].flatMap((link) => {
  const length = link.getTotalLength();
  const points = Array.from({ length: 41 }, (_, n) => link.getPointAtLength((length * n) / 40));
  return [...map.querySelectorAll(".switch, .node")].map((mark) => {
    const box = mark.getBoundingClientRect();
    const onScreen = new DOMPoint(box.x + box.width / 2, box.y + box.height / 2);
    const middle = onScreen.matrixTransform(link.getScreenCTM().inverse());
    const gaps = points.map(({ x, y }) => Math.hypot(x - middle.x, y - middle.y));
    return Math.min(gaps[0], gaps.at(-1)) < 8 ? Infinity : Math.min(...gaps);
  });
})"""


def central_in(path):
    (folder,) = path.parent.glob("central*")
    return folder


def test_links_are_coloured_by_load_and_the_bottleneck_is_named(projector, report_of):
    path = report_of(RING)
    page, record = press(projector(path), "End"), record_of(coordee.load_run(central_in(path)))
    expect(page.locator("#caption")).to_contain_text("Bottleneck: BS 0 to the controller, at 586% of its rate")
    drawn = page.locator("#map .load").evaluate_all("all => all.map(e => [e.textContent, e.getAttribute('stroke')])")
    loads = sorted(100 * load for load in record.schedule.loads.values() if load)
    assert [numbers(text)[-1] for text, _ in drawn] == pytest.approx(loads, rel=0.05)
    overloaded, others = (
        {colour for (_, colour), load in zip(drawn, loads, strict=True) if (load > 100) == is_over}
        for is_over in (True, False)
    )
    assert len(overloaded) == 1 and len(others) > 1 and overloaded.isdisjoint(others)
    assert page.locator("#map .queue").count() == sum(load > 100 for load in loads) > 6
    assert not [each for each in page.locator("#map").evaluate(COVERED) if "<text" in each]


def test_an_activation_shows_a_loss_or_says_that_the_user_was_unserved(projector, report_of):
    page = press(projector(report_of(RING)), "n")
    texts = page.locator("#activation p").all_inner_texts()
    texts += page.evaluate("RUNS.flatMap(run => run.time.activations.map(each => costText(run, each)))")
    cuts = [numbers(found) for text in texts for found in re.findall(r"cut the user (from .*? kbit)", text)]
    assert cuts and all(before > after and lost > 0 for before, after, lost in cuts)
    assert "cut the user" in texts[0] and any("unserved" in text for text in texts)


def test_an_outage_is_marked_and_a_key_shows_who_waits_and_what_it_costs(projector, report_of):
    path = report_of(f"{HUB} --set links.bs2.down_s=[0.1,0.2] --set duration_s=0.4")
    page = projector(path)
    band, track = page.locator("#marks .outage").bounding_box(), page.locator("#slider").bounding_box()
    assert [(band["x"] - track["x"]) / track["width"], band["width"] / track["width"]] == pytest.approx(
        [0.25, 0.25], abs=0.02
    )
    assert page.locator("#efficiency .outage").count() == 1
    slot = step_of(press(page, "o"))
    assert 100 < slot < 200 and page.locator("#timeline .outage").count() == 1
    expect(page.locator("#incidents")).to_contain_text(
        "between the controller and BS 2 is down from 100 ms until 200 ms"
    )
    record, now_s = record_of(coordee.load_run(central_in(path))), (slot + 0.4) / 1000
    on_the_link = record.ledger.signalling & ((record.ledger["sender"] == 2) | (record.ledger["receiver"] == 2))
    ready_s, leaves_s = record.schedule.ready_s[on_the_link], record.schedule.leaves_s[on_the_link]
    text = page.locator("#incidents p", has_text="central").inner_text()
    assert f"{((ready_s <= now_s) & (now_s < leaves_s)).sum()} messages wait at BS 2" in text
    assert f"holds up {((ready_s < 0.2) & (leaves_s >= 0.2)).sum()} in all, for up to 100 ms" in text
    during, before = map(int, re.findall(r"(\d+)%", text))
    assert during > before
    page.select_option("#run", index=0)
    for index in range(100, 200, 7):
        go_to(page, index)
        assert "No message" not in page.inner_text("#sentence") or not page.locator("#map .queue").count()
    assert "No outage or crash comes later" in press(page, "o").inner_text("#reply")


def test_a_thinned_page_keeps_the_outages_and_crashes(projector, report_of):
    path = report_of(f"{HUB} --set cells=7 --set links.bs2.down_s=[0.5,0.6] --set crash_s.bs4=0.9")
    page = projector(path)
    assert path.stat().st_size < 3e6 and page.locator("#marks .gap").count()
    expect(page.locator("#thinned")).to_be_visible()
    assert 500 < numbers(press(page, "o").inner_text("#position"))[0] <= 600 and page.locator("#map .down").count()
    expect(press(page, "o").locator("#position")).to_contain_text("slot 901 of 1,000")
    expect(page.locator("#incidents")).to_contain_text("BS 4 has crashed at 900 ms")
    history = rows_of(central_in(path) / "history.csv")
    efficiency = float(history[900]["ee_nat_per_j_hz"]) * 10 / np.log(2)
    assert numbers(page.inner_text("#caption"))[0] == pytest.approx(efficiency, rel=6e-3)
    visit_steps(page, 5)


def test_a_thinned_static_page_keeps_its_outage(projector, report_of):
    settings = "--set cells=19 --set users_per_cell=1 --set max_rounds=350 --set backhaul=fibre"
    page = projector(path := report_of(f"solve {settings} --set links.bs2.down_s=[5.3,5.5]"))
    assert path.stat().st_size < 3e6
    expect(page.locator("#thinned")).to_be_visible()
    expect(press(page, "o").locator("#incidents")).to_contain_text("until 5.5 s")
    expect(page.locator("#incidents")).to_contain_text("1 message waits")
    expect(page.locator("#work")).to_contain_text("BS 2")


def test_a_message_to_a_station_that_is_cut_off_waits_at_the_hub(projector, report_of):
    settings = "--set wiring=hub --set links.bs2.down_s=[0.1,0.2] --set duration_s=0.3"
    page = press(projector(report_of(f"solve hotspot --scheme track:topology=mesh {settings}")), "o")
    expect(page.locator("#incidents")).to_contain_text(re.compile(r"wait at .*the hub"))
    hub = centre_of(page.locator("#map .switch"))

    def at_the_hub():
        places = [centre_of(each) for each in page.locator("#map .packet[data-receiver='2']").all()]
        return {tuple(place.round()) for place in places if np.linalg.norm(place - hub) < 20}

    waiting = at_the_hub()
    for index in range(step_of(page), 200, 8):
        go_to(page, index)
        assert at_the_hub() >= waiting != set()


def test_switches_are_named_and_links_keep_clear_of_other_nodes(projector, tmp_path):
    edges = ["controller,Exchange", "Exchange,bs0", "Exchange,Tower", "Tower,bs1", "Tower,bs2"]
    (tmp_path / "sites.csv").write_text("\n".join(["from,to", *edges]))
    page = projector(reported(tmp_path / "run", "--scheme", "fast", *sets(f"wiring={tmp_path / 'sites.csv'}")))
    for _ in ("cells", "topology"):
        assert {"Exchange", "Tower"} <= set(page.locator("#map text").all_text_contents())
        assert page.locator("#map .link").count() == 5 and min(page.locator("#map").evaluate(LINK_CLEARANCES)) > 19
        assert page.locator("#map").evaluate(COVERED) == []
        press(page, "m")


def test_a_files_coordinates_are_used_and_of_a_large_graph_only_the_links_in_use(projector, tmp_path):
    import networkx

    graph = networkx.relabel_nodes(networkx.grid_2d_graph(12, 12), lambda at: f"E{at[0]}N{at[1]}")
    for name, attributes in graph.nodes.items():
        attributes["Longitude"], attributes["Latitude"] = (0.1 * each for each in numbers(name.replace("E", "")))
    networkx.write_graphml(graph, tmp_path / "grid.graphml")
    settings = sets(f"wiring={tmp_path / 'grid.graphml'}", "sites=E4N4,E0N4,E4N7,E6N4")
    page = projector(reported(tmp_path / "run", "--scheme", "fast", *settings))
    controller, *stations = (centre_of(each) for each in page.locator("#map .node").all())
    offsets = (np.array(stations) - controller) * [1, -1]
    np.testing.assert_allclose(
        offsets / -offsets[0, 0] * 4, [[-4, 0], [0, 3], [2, 0]], atol=0.6
    )  # near sites move apart
    assert page.locator("#map .link").count() == 4 + 3 + 2
    assert {"E0N4", "E2N4"} <= set(page.locator("#map text").all_text_contents())
    assert not page.locator("#map .cell").count() and press(page, "m").locator("#map .cell").count() == 3


def test_a_step_names_its_straggler(projector, report_of):
    path = report_of("solve --set antennas=16 --set backhaul=fibre --set flops_per_s=1e10,1e9,1e10 --set max_rounds=3")
    page, record = projector(path), record_of(coordee.load_run(path.parent))
    go_to(page, 1)
    assert "was last" not in page.inner_text("#work")
    go_to(page, 5)
    rows = record.ledger.in_telling_order()[15:18]
    arrives_ms = 1e3 * record.schedule.arrives_s[rows]
    expect(page.locator("#work")).to_contain_text(f"BS 1 was last, by {arrives_ms[1] - arrives_ms[0]:.2g} ms.")


def test_a_crashed_node_is_marked_and_the_end_says_who_waits(projector, report_of):
    page = projector(report_of("solve --set backhaul=fibre --set crash_s.bs1=0.1"))
    assert not page.locator("#map .crashed:visible").count() and page.locator("#marks .crash").count() == 1
    press(page, "o")
    assert page.locator("#map .crashed:visible").count() == 1
    assert page.locator("#map .status").all_text_contents()[2] == "crashed"
    expect(press(page, "End").locator("#sentence")).to_contain_text("after a crash")
    expect(page.locator("#messages")).to_contain_text("waits for ever")
