"""report.html in real headless Chromium."""

import json
import re

import numpy as np
import pytest
from playwright.sync_api import expect

import coordee
from coordee.inputs.problem_file import write_problem
from tests.support import CASES, EXAMPLE, STILL_SCHEMES, cli, ragged_problem, rows_of


def reported(folder, *arguments, command="solve"):
    for ran in (cli(command, *arguments, "--out", folder), cli("report", folder)):
        assert ran.status == 0, ran.err
    return folder / "report.html"


def numbers(text):
    text = text.replace("−", "-")
    return [float(found.replace(",", "")) for found in re.findall(r"\d+(?:,\d{3})*(?:\.\d+)?(?:e[+-]?\d+)?", text)]


def shown(page, selector):
    return numbers(page.locator(selector).inner_text())[0]


def step_of(page):
    return int(page.locator("#slider").input_value())


def visit_steps(page, count=8):
    for index in np.linspace(0, int(page.locator("#slider").get_attribute("max")), count).astype(int):
        page.locator("#slider").fill(str(index))
        assert page.locator("#sentence").inner_text()
        assert not re.search("NaN|undefined|null|Infinity", page.locator("main").inner_html())


@pytest.fixture(scope="module")
def default_page(tmp_path_factory):
    return reported(tmp_path_factory.mktemp("run"), "--set", "backhaul=fibre")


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
    cards = page.locator("#knowledge > div")
    assert values in cards.nth(0).inner_text() and values not in cards.nth(2).inner_text()

    rows = [row for row in rows_of(default_page.with_name("messages.csv")) if row["phase"] == "signalling"]
    for _ in range(7):
        page.keyboard.press("ArrowRight")
    assert shown(page, "#bits-so-far") == sum(int(row["bits"]) for row in rows if int(row["exchange"]) <= 2)


def test_buttons_keys_and_slider_move_the_replay(open_page, default_page):
    page = open_page(default_page)
    for key, step in [("ArrowRight", 1), ("Shift+ArrowRight", 5), ("ArrowLeft", 4), ("Home", 0), ("ArrowLeft", 0)]:
        page.keyboard.press(key)
        assert step_of(page) == step
    first_bracket = numbers(page.locator("#eta-title").inner_text())
    page.locator("#slider").fill("2000")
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
    visit_steps(page)


def test_lost_and_quantised_values_show_as_such(open_page, tmp_path):
    page = open_page(reported(tmp_path, "--scheme", "fast", "--set", "bits=5", "--set", "loss=0.4"))
    lost, texts = 0, []
    for _ in range(int(page.locator("#slider").get_attribute("max"))):
        lost += page.locator("#map .packet.lost").count()
        texts.append(page.locator("#messages").inner_text())
        page.keyboard.press("ArrowRight")
    assert lost == sum(row["status"] == "lost" for row in rows_of(tmp_path / "messages.csv")) > 0
    assert all(mark in "".join(texts) for mark in ("lost", "resent", "≈", "quantised to"))


def test_a_comparison_replays_every_scheme(open_page, tmp_path):
    schemes = [*STILL_SCHEMES, str(EXAMPLE), "fast:topology=mesh:delay_rounds=1"]
    schemes[schemes.index("optimum")] += ":starts=2"
    path = reported(tmp_path, CASES / "ragged.npz", "--scheme", ",".join(schemes), command="compare")
    page = open_page(path)
    for index, row in enumerate(rows_of(tmp_path / "compare.csv")):
        page.locator("#schemes button").nth(index).click()
        expect(page.locator("#setting")).to_contain_text(f"scheme {row['scheme']}")
        assert shown(page, "#total-bits") == int(row["signalling_bits"])
        visit_steps(page, 4)


def test_a_long_run_is_thinned_and_says_so(open_page, tmp_path):
    path = reported(tmp_path, "--set", "cells=19", "--set", "users_per_cell=1", "--set", "max_rounds=200")
    page = open_page(path)
    assert path.stat().st_size < 3e6
    expect(page.locator("#thinned")).to_contain_text("thinned")
    expect(page.locator("#headline")).to_contain_text("not converged")
    visit_steps(page, 4)


def test_one_silent_cell_still_makes_a_page(open_page, tmp_path):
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
