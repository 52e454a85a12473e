"""The replay's map and words: room for labels, links, queues, work, and what it says when things go wrong."""

import itertools
import re

import numpy as np
import pytest
from playwright.sync_api import expect

import coordee
from coordee.backhaul.timing import hop_times_s
from coordee.results.result import record_of
from tests.report.pages import COVERED, font_sizes_px, go_to, numbers, reported, sets, step_of
from tests.support import rows_of


@pytest.mark.parametrize("settings", [[], ["cells=7", "users_per_cell=3"], ["wiring=hub", "loss=0.3", "seed=4"]])
@pytest.mark.slow_after(1)
def test_nothing_covers_a_label_and_neighbours_differ_in_colour(projector, tmp_path, settings):
    page = projector(reported(tmp_path, "--scheme", "admm", *sets("max_rounds=2", *settings)))
    for _ in range(4):
        assert page.locator("#map").evaluate(COVERED) == []
        page.keyboard.press("ArrowRight")
    fills = page.locator("#map .cell").evaluate_all("all => all.map(e => e.getAttribute('fill'))")
    assert len(set(fills)) == len(fills) >= 3
    page.keyboard.press("a")
    assert "outer step" not in page.inner_text("#position") and step_of(page) == 4


def test_each_hop_is_that_of_the_manuals_example():
    def station(node):
        values = {"x": np.zeros(15), "flags": np.zeros(40, bool)}
        node.start(node.cell.mrt())
        for receiver in {0: [1, 2], 2: [1]}.get(node.address, []):
            yield node.sleep(0.0005 * (node.address == 2))
            yield node.send(receiver, **values)
        for sender in {1: [0, 2], 2: [0]}.get(node.address, []):
            yield node.receive(sender)

    links = {"wiring": "hub", "latency_s": 0.001, "rate_bit_per_s": 1e6, "header_bytes": 0}
    record = record_of(coordee.solve("macro", type("Scheme", (), {"station": station}), **links))
    hops_ms = np.array(sorted(hop_times_s(record.ledger, record.backhaul, record.options, None).values())) * 1e3
    np.testing.assert_allclose(hops_ms, [[0, 0, 2, 2, 4], [0, 1, 3, 3, 5], [0.5, 0.5, 2.5, 3, 5]], atol=1e-9)


@pytest.mark.slow
def test_messages_follow_links_and_a_slow_station_and_an_outage_show(projector, tmp_path):
    settings = ["wiring=chain", "latency_s=0.001", "flops_per_s=1e8,1e5,1e8", "links.bs2.down_s=[0.08,0.3]"]
    page = projector(reported(tmp_path, *sets("max_rounds=3", *settings)))
    assert page.locator("#map .link").count() == 3
    go_to(page, 5)
    expect(page.locator("#work")).to_contain_text("BS 1 computes; the controller waits for BS 1")
    assert page.locator("#map .status").all_text_contents() == ["waiting", "waiting", "computing", "waiting"]
    widths = page.locator("#timeline .computing").evaluate_all("all => all.map(e => +e.getAttribute('width'))")
    assert max(widths) > 50 * min(widths)
    box = page.locator("#timeline").bounding_box()
    assert box["y"] + box["height"] <= 720
    go_to(page, 6)
    expect(page.locator("#map .down")).to_contain_text("down")
    expect(page.locator("#map .queue title")).to_contain_text(": 1 queued")
    page.keyboard.press("Home")
    assert not page.locator("#map .down").count()
    assert page.locator("#map .arrow").count() == 1 + 2 + 3  # an arrow for each hop of each η


@pytest.mark.slow
def test_the_third_labs_page_shows_the_slow_station_at_work(projector, tmp_path):
    page = projector(reported(tmp_path, *sets("antennas=64", "flops_per_s=1e10,1e9,1e10", "latency_s=1e-5")))
    for _ in range(5):
        page.keyboard.press("ArrowRight")
    expect(page.locator("#work")).to_contain_text(
        "BS 1 computes; the controller waits for BS 1; BS 0 and BS 2 wait for the controller"
    )
    assert (tmp_path / "report.html").stat().st_size < 3e6


@pytest.mark.slow
def test_the_sentence_tells_what_was_sent_and_who_has_dropped_out(projector, tmp_path):
    page = projector(reported(tmp_path / "lossy", "--scheme", "fast:bits=6:loss=0.2", *sets("backhaul=fibre")))
    for _ in range(int(page.locator("#slider").get_attribute("max"))):
        sentence, values = page.inner_text("#sentence"), page.inner_text("#messages")
        assert all(word in values for word in ("price", "η", "power", "rate") if word in sentence), sentence
        assert ("price" in values) == bool(re.search("prices|costs", sentence)), sentence
        page.keyboard.press("ArrowRight")

    page = projector(reported(tmp_path / "gone", "--scheme", "fast", *sets("dropout_bs=1", "dropout_round=2")))
    assert "dropped out" not in page.inner_text("#sentence")
    lost = []
    for _ in range(int(page.locator("#slider").get_attribute("max"))):
        lost += [(text, page.inner_text("#sentence")) for text in page.locator("#messages tr.lost").all_inner_texts()]
        page.keyboard.press("ArrowRight")
    assert lost and all("BS 1 has dropped out" in text and "again" not in text for each in lost for text in each)


@pytest.mark.slow
def test_the_glossary_has_the_pages_words_and_keys_scroll_it(projector, tmp_path):
    schemes = "paper:max_rounds=50,fast:topology=mesh:bits=6:loss=0.2,admm"
    page = projector(reported(tmp_path, "--scheme", schemes, command="compare"))
    terms = {word for term in page.locator("#terms dt").all_inner_texts() for word in term.split(", ")}
    sent = [row for path in tmp_path.glob("*/messages.csv") for row in rows_of(path) if row["phase"] == "signalling"]
    words = {word for row in sent for word in re.findall(r"[\w-]+", f"{row['kind']} {row['tag']}")}
    assert terms >= words | {"G", "F", "λ", "μ", "s", "bracket", "paper", "fast", "admm"} and len(words) > 12
    assert all(page.locator("#terms dd").all_inner_texts())

    page.select_option("#run", index=1)
    assert page.locator("#run").evaluate("e => e.clientWidth") > 8 * len(schemes.split(",")[1])
    go_to(page, 3)
    page.click("h1 a")
    page.keyboard.press("Home")
    page.click("#glossary a")
    expect(page.locator("#sentence")).to_be_in_viewport()
    assert step_of(page) == 3


def test_a_phone_shows_the_controls_beside_the_sentence_and_readable_labels(projector, tmp_path):
    page = projector(reported(tmp_path, "--scheme", "fast", *sets("cells=7", "backhaul=fibre")), 390, 740)
    page.click("#next")
    for selector in ("#next", "#slider", "#sentence"):
        expect(page.locator(selector)).to_be_in_viewport(ratio=1)
    sizes = font_sizes_px(page, "#map text")
    assert min(sizes) >= 10.5 and page.locator("#map").evaluate(COVERED) == []


@pytest.mark.slow
def test_a_queue_grows_all_runs_show_the_same_slots_and_every_message_is_counted(projector, tmp_path):
    settings = sets("wiring=ring", "latency_s=0.015", "rate_bit_per_s=1e7", "duration_s=2")
    path = reported(tmp_path, "hotspot", "--scheme", "central:solver=fast,track", *settings, command="compare")
    page, lengths = projector(path), []
    assert path.stat().st_size < 3e6
    for slot in (100, 200, 400):
        go_to(page, slot)
        lengths.append(max(numbers(" ".join(page.locator("#map .queue text").all_text_contents()))))
    assert all(later > 1.5 * earlier for earlier, later in itertools.pairwise(lengths))
    unlisted = sum(map(int, re.findall(r"(\d+) of the messages are not listed", page.inner_text("#more"))))
    in_transit = numbers(page.inner_text("#messages th >> nth=0"))[0]
    assert page.locator("#messages tbody tr").count() + unlisted == in_transit > 60
    for index in (0, 1):
        page.select_option("#run", index=index)
        page.click("#last")
        assert step_of(page) > 400 and all("Mbit/J" in page.inner_text(each) for each in ("#caption", "#caption-1"))


@pytest.mark.slow
def test_the_headline_names_its_schemes_and_says_where_no_update_will_come(projector, tmp_path):
    arguments = ["hotspot", "--scheme", "genie,leakage,track", *sets("duration_s=0.3")]
    page = projector(reported(tmp_path, *arguments, command="compare"))
    page.keyboard.press("n")
    expect(page.locator("#sentence")).to_contain_text(
        "Under leakage, no update is ever sent; under track, an update has yet"
    )
    page.keyboard.press("a")
    expect(page.locator("#sentence")).to_contain_text("under track, every BS has an update")
    page.keyboard.press("a")
    expect(page.locator("#reply")).to_contain_text("No update reaches every BS under leakage")
