"""report.html in real headless Chromium."""

import json
import re
import shutil

import numpy as np
import pytest
from playwright.sync_api import expect

import coordee
from coordee.inputs.problem_file import write_problem
from coordee.report.palette import COLOURS
from tests.environment.test_fading import series
from tests.report.pages import numbers, reported, shown, step_of, visit_steps
from tests.support import CASES, EXAMPLE, ROOT, STILL_SCHEMES, cli, ragged_problem, rates_of, rows_of


@pytest.fixture(scope="module")
def default_page(report_of):
    return report_of("solve --set backhaul=fibre")


def test_the_totals_are_those_of_result_json(open_page, default_page):
    page, result = open_page(default_page), json.loads(default_page.with_name("result.json").read_text())
    signalling = result["traffic"]["signalling"]
    assert default_page.stat().st_size < 3e6
    assert shown(page, "#total-efficiency") == pytest.approx(result["ee_bit_per_j"] / 1e6, rel=1e-4)
    assert shown(page, "#total-time") == pytest.approx(result["coordination_time_s"], rel=5e-3)
    counts = ("#total-rounds", "#total-messages", "#total-bits", "#measured-reals", "#formula-reals")
    truth = [result["rounds"], *(signalling[name] for name in ("messages", "bits", "reals", "paper_formula_reals"))]
    assert [shown(page, selector) for selector in counts] == truth
    links = page.locator("#matrix title").all_text_contents()
    assert sorted(numbers(text)[1] for text in links) == sorted(v["bits"] for v in signalling["by_link"].values())
    expect(page.locator("#thinned")).to_be_hidden()

    page.keyboard.press("End")
    assert shown(page, "#bits-so-far") == signalling["bits"]
    answer = [numbers(text)[0] for text in page.locator("#messages tbody td:last-child").all_inner_texts()]
    truth = [result["ee_nat_per_j_hz"], result["sum_rate_nat_per_s_hz"], *result["tx_power_w"]]
    assert answer == pytest.approx(truth, rel=5e-3)


def test_stepping_shows_the_values_really_sent(open_page, default_page):
    page, problem = open_page(default_page), coordee.load_problem()
    page.click("#next")
    expect(page.locator("#sentence")).to_contain_text("interference")
    own = problem.channels[0, :2].conj()
    mrt = own / np.linalg.norm(own, axis=1, keepdims=True) * np.sqrt(problem.power_max_w[0] / 2)
    caused = (abs(problem.channels[0, 2:] @ mrt.T) ** 2).sum(axis=1)
    values = page.locator("#messages .values").first.inner_text()
    assert numbers(values) == pytest.approx(caused, rel=6e-3, abs=0)
    assert page.locator("#messages .values").first.locator(".user").evaluate_all(
        "all => all.map(e => +e.dataset.user)"
    ) == [2, 3, 4, 5]
    cards = page.locator("#knowledge > div")
    assert values in cards.nth(0).inner_text() and values not in cards.nth(2).inner_text()

    rows = [row for row in rows_of(default_page.with_name("messages.csv")) if row["phase"] == "signalling"]
    for _ in range(7):
        page.keyboard.press("ArrowRight")
    assert shown(page, "#bits-so-far") == sum(int(row["bits"]) for row in rows if int(row["exchange"]) <= 2)


@pytest.mark.slow
def test_buttons_keys_and_slider_move_the_replay(open_page, default_page):
    page = open_page(default_page)
    for key, step in [("ArrowRight", 1), ("Shift+ArrowRight", 5), ("ArrowLeft", 4), ("Home", 0), ("ArrowLeft", 0)]:
        page.keyboard.press(key)
        assert step_of(page) == step
    first_bracket = numbers(page.locator("#eta-title").inner_text())
    width = page.locator("#slider").bounding_box()["width"]
    page.locator("#slider").fill("2000")
    assert page.locator("#slider").bounding_box()["width"] == width
    expect(page.locator("#position")).to_contain_text("step 2,001 of")
    low, high = numbers(page.locator("#eta-title").inner_text())
    assert first_bracket[0] < low <= high < first_bracket[1]
    page.click("#back")
    assert step_of(page) == 1999

    page.click("#first")
    page.click("#play")
    packet = page.locator("#map .packet").first
    place = packet.bounding_box()
    page.select_option("#speed", "30")
    expect(page.locator("#position")).to_contain_text(re.compile(r"round [1-9]"))
    page.keyboard.press("Space")
    expect(page.locator("#play")).to_have_text("Play")
    paused_at = step_of(page)
    page.wait_for_timeout(200)
    assert step_of(page) == paused_at and packet.bounding_box() != place
    page.keyboard.press("ArrowRight")
    assert (step_of(page), page.input_value("#speed")) == (paused_at + 1, "30")
    visit_steps(page)


@pytest.mark.slow
def test_lost_and_quantised_values_show_as_such(open_page, tmp_path):
    page = open_page(reported(tmp_path, "--scheme", "fast", "--set", "bits=5", "--set", "loss=0.4"))
    lost, texts = 0, []
    for _ in range(int(page.locator("#slider").get_attribute("max"))):
        lost += page.locator("#map .packet.lost").count()
        texts.append(page.locator("#messages").inner_text())
        page.keyboard.press("ArrowRight")
    assert lost == sum(row["status"] == "lost" for row in rows_of(tmp_path / "messages.csv")) > 0
    assert all(mark in "".join(texts) for mark in ("lost", "resent", "≈", "to 5 bits each", "stands in: "))


@pytest.mark.slow
def test_a_comparison_replays_every_scheme(open_page, tmp_path):
    schemes = [*STILL_SCHEMES, str(EXAMPLE), "fast:topology=mesh:delay_rounds=1"]
    schemes[schemes.index("optimum")] += ":starts=2"
    path = reported(tmp_path, CASES / "ragged.npz", "--scheme", ",".join(schemes), command="compare")
    page = open_page(path)
    for index, row in enumerate(rows_of(tmp_path / "compare.csv")):
        page.locator("#schemes button").nth(index).click()
        expect(page.locator("#setting")).to_contain_text(f"scheme {row['scheme']}")
        assert shown(page, "#total-bits") == int(row["signalling_bits"])
        visit_steps(page, 3)
    assert page.locator("#efficiency .level").count() == 1  # the proven bound
    assert page.locator("#race .level").count() == 4  # uncoordinated, leakage, zf and the genie send nothing
    assert COLOURS[1] in page.locator("#race .mark").nth(1).get_attribute("style")
    page.set_viewport_size({"width": 1280, "height": 720})
    page.evaluate("scrollTo(0, 0)")
    chart, table = page.locator("#rates").bounding_box(), page.locator("#messages")
    assert chart["y"] + chart["height"] <= 720
    page.locator("#slider").fill("1")
    ends = table.locator("tr").evaluate_all("rows => rows.map(row => row.getBoundingClientRect().bottom)")
    assert min(abs(end - table.bounding_box()["y"] - table.bounding_box()["height"]) for end in ends) < 2


@pytest.mark.slow
def test_a_long_run_is_thinned_and_says_so(open_page, tmp_path):
    path = reported(tmp_path, "--set", "cells=19", "--set", "users_per_cell=1", "--set", "max_rounds=350")
    page = open_page(path)
    assert path.stat().st_size < 3e6
    expect(page.locator("#thinned")).to_be_visible()
    expect(page.locator("#headline")).to_contain_text("not converged")
    assert page.locator("#sequence").evaluate("box => box.scrollWidth <= box.clientWidth")
    visit_steps(page, 4)


def test_a_network_without_power_still_makes_a_page(open_page, tmp_path):
    write_problem(tmp_path / "p.npz", ragged_problem(0).replace(power_max_w=0))
    visit_steps(open_page(reported(tmp_path / "run", tmp_path / "p.npz")), 3)


def test_names_from_users_files_stay_text(open_page, tmp_path):
    name, kind = "<img src=x onerror=alert(1)>$data", "</script><b id=injected>{sender}"
    source = EXAMPLE.read_text().replace("stop=None", f"{kind!r}, stop=None, **{{{kind!r}: 1.0}}")
    (tmp_path / f"{name}.py").write_text(source.replace("note(eta=eta)", f"note(**{{{kind!r}: eta}})"))
    page = open_page(reported(tmp_path / name, "--scheme", tmp_path / f"{name}.py"))
    page.keyboard.press("End")
    page.keyboard.press("ArrowLeft")
    assert page.title() == f"coordee: {name}"
    for selector, text in (("#setting", name), ("#messages", kind), ("#knowledge", kind)):
        expect(page.locator(selector)).to_contain_text(text)
    assert page.locator("img, #injected").count() == 0


def test_the_map_shows_where_the_power_goes(open_page, default_page):
    page, problem = open_page(default_page), coordee.load_problem()
    interfering_at_first = page.locator("#map .interference").count()
    page.keyboard.press("End")
    received = (
        abs(np.einsum("bum,bm->bu", problem.channels[problem.serving], coordee.load_run(default_page.parent).precoders))
        ** 2
    )
    signals_db = 10 * np.log10(np.diag(received) / problem.noise_w + 1e-30)
    titles = page.locator("#map .signal title").all_text_contents()
    assert [int(text.split(": ")[1].split()[0]) for text in titles] == np.rint(signals_db[signals_db > -10]).tolist()
    assert (
        page.locator("#map .unserved").count() == 2
        and page.locator("#map .interference").count() < interfering_at_first
    )


@pytest.mark.slow
def test_page_down_lands_on_each_decision_of_the_bisection(open_page, default_page):
    page, rows = open_page(default_page), [row for row in rows_of(default_page.with_name("history.csv")) if row["f"]]

    def drawn(chart, curve=1):
        points = page.locator(f"{chart} polyline").nth(curve).get_attribute("points")
        return [[*map(float, point.split(","))] for point in points.split()]

    for row in rows:
        page.keyboard.press("PageDown")
        expect(page.locator("#sentence")).to_contain_text("stop" if row is rows[-1] else "new η")
        f, text = float(row["f"]), page.locator("#decision").inner_text()
        assert numbers(text)[:3] == pytest.approx([int(row["outer_step"]), float(row["eta"]), abs(f)], rel=6e-3)
        assert f"the {'lower' if f > 0 else 'upper'} half goes" in text
        *_, (_, before), (_, last) = drawn("#efficiency")
        assert abs(last - before) < 5  # pixels: the curve has not yet fallen to the next start
    page.keyboard.press("End")
    assert drawn("#efficiency") == drawn("#efficiency", curve=0)
    low, high = numbers(page.locator("#eta-title").inner_text())
    assert 0 < high - low < 1.1e-5


@pytest.mark.slow
def test_minimum_rates_and_matrices_show_and_fit_a_phone(open_page, tmp_path):
    schemes = "dinkelbach:min_rate_bit_per_s=2e6:max_rounds=5,fast:bits=4"
    page = open_page(reported(tmp_path, "--set", "user_antennas=2", "--scheme", schemes, command="compare"))
    assert page.locator("#rates .limit").count() == 6
    page.set_viewport_size({"width": 390, "height": 800})
    page.locator("#slider").fill("3")
    assert page.locator("#sentence").evaluate("box => box.scrollHeight <= box.clientHeight")
    assert page.evaluate("document.documentElement.scrollWidth") <= 390 and "USUᴴ" in page.inner_text("#messages")
    page.select_option("#run", index=1)
    visit_steps(page, 4)


@pytest.mark.slow
def test_a_time_varying_comparison_shows_central_beside_track(open_page, tmp_path):
    timed = ["--set", "speed_kmh=30", "--set", "duration_s=0.06", "--scheme", "track:bits=4:loss=0.2,central,paper"]
    page = open_page(reported(tmp_path, *timed, command="compare"))
    page.locator("#slider").fill("30")
    now = rows_of(tmp_path / "central/history.csv")[30]
    assert numbers(page.inner_text("#caption"))[:2] == [
        pytest.approx(float(now["ee_nat_per_j_hz"]) * 10 / np.log(2), rel=6e-3),
        11,
    ]
    expect(page.locator("#caption-1")).to_contain_text("fresh CSI, and updates")
    sent = [row for row in rows_of(tmp_path / "central/messages.csv") if row["phase"] == "signalling"]
    under_way = sum(float(row["leaves_s"]) < 0.031 - 1e-9 and float(row["arrives_s"]) > 0.03 for row in sent)
    assert shown(page, "#messages th >> nth=0") == under_way > 30 and 6 <= page.locator("#map .packet").count() <= 18
    assert page.locator("#map .missed").count() >= 2 and not page.locator("#map-1 .missed").count()
    page.select_option("#run", index=0)
    page.click("#first")
    assert "?" not in page.inner_text("#eta-title")
    for index in range(3):
        page.select_option("#run", index=index)
        visit_steps(page, 4)


def test_a_folder_of_format_1_has_precoders_for_its_answer(open_page, tmp_path):
    folder = shutil.copytree(ROOT / "tests/files/format-1/compare", tmp_path / "old")
    assert cli("report", folder).status == 0
    page = open_page(folder / "report.html")
    expect(page.locator("#received")).to_contain_text("no precoders for this step")
    page.keyboard.press("End")
    assert page.locator("#map .signal").count()


def test_a_scheme_with_no_controller_has_no_card_for_one_and_its_notes_are_charted(open_page, tmp_path):
    page = open_page(reported(tmp_path, "--scheme", "admm"))
    assert page.locator("#knowledge h3").all_inner_texts() == ["BS 0", "BS 1", "BS 2"]
    assert page.locator("#notes .card:has-text('disagreement') polyline").count() == 2 * 3
    visit_steps(page, 3)


@pytest.mark.slow
def test_the_lecture_shows_a_user_become_active_and_the_interference_fall(open_page, tmp_path):
    lecture = [
        "hotspot",
        "--scheme",
        "central:solver=fast:predict=true,track",
        "--set",
        "latency_s=0.02",
        "--set",
        "duration_s=0.4",
    ]
    assert cli("compare", *lecture, "--out", tmp_path, "--report").status == 0
    page, track = open_page(tmp_path / "report.html"), coordee.load_run(tmp_path / "track")
    page.set_viewport_size({"width": 1280, "height": 720})
    assert (tmp_path / "report.html").stat().st_size < 3e6
    expect(page.locator("#thinned")).to_be_hidden()

    page.keyboard.press("n")
    slot, user = step_of(page), int(shown(page, "#sentence"))
    assert track.busy_by_slot[slot - 1 : slot + 1, user].tolist() == [False, True]
    assert page.locator("#map .update").count() == page.locator("#map-1 .update").count() == 1
    assert page.locator("#map-1 .interference title", has_text=f"with user {user}: +").count()
    page.keyboard.press("a")
    informed, problem = step_of(page), coordee.load_problem(tmp_path / "track/problem.npz")
    waited_ms, _, got_mbit_per_s, _, before_db, *_ = numbers(page.inner_text("#activation p >> nth=1"))
    assert informed - slot == waited_ms == 41  # up to the controller and down again
    channels, foreign = series(problem, speed_kmh=3, duration_s=0.4), problem.serving != problem.serving[user]
    rates = [
        rates_of(problem.replace(channels=channels[t]), track.precoders_by_slot[t])[user] for t in range(slot, informed)
    ]
    interference = abs(np.einsum("tbm,tbm->tb", channels[:, problem.serving, user], track.precoders_by_slot)) ** 2
    interference_db = 10 * np.log10(
        interference[informed - 1 : informed + 1, foreign].sum(axis=1) / problem.noise_w[user]
    )
    assert got_mbit_per_s == pytest.approx(np.mean(rates) * 10 / np.log(2), rel=0.02)
    assert before_db == round(interference_db[0]) > interference_db[1] + 10

    for chart in ("#efficiency", "#intended", "#intended-1", "#ages", "#interference", "#timeline"):
        box = page.locator(chart).bounding_box()
        assert box["y"] + box["height"] <= 720
        ends = page.locator(f"{chart} text").evaluate_all("all => all.map(e => e.getBoundingClientRect().right)")
        assert max(ends) <= box["x"] + box["width"] + 1
    page.keyboard.press("n")
    assert step_of(page) >= informed
    page.keyboard.press("Shift+N")
    assert step_of(page) == slot
    visited = []
    while not page.inner_text("#reply"):
        page.keyboard.press("n")
        visited.append(step_of(page))
    assert visited == sorted(visited) and "later" in page.inner_text("#reply")
    visit_steps(page, 5)


@pytest.mark.slow
@pytest.mark.parametrize(
    "stored", ["format-2/floors", "format-2/series", "format-3/busy", "format-4/outage", "format-4/own"]
)
def test_folders_of_earlier_formats_replay(open_page, tmp_path, stored):
    folder = shutil.copytree(ROOT / "tests/files" / stored, tmp_path / "old")
    assert cli("report", folder).status == 0
    visit_steps(open_page(folder / "report.html"), 3)
