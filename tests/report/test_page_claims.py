"""What the page says in words is true of the run, and it claims nothing that the scheme has not supplied."""

import json

import pytest
from playwright.sync_api import expect

import coordee
from coordee.results.result import record_of
from tests.report.pages import go_to, numbers, press, reported, shown
from tests.support import EXAMPLE, ROOT, cli

pytestmark = pytest.mark.slow


def summary_beside(path):
    return json.loads(path.with_name("result.json").read_text())


def test_a_step_without_gain_is_not_called_unbeatable(projector, report_of):
    page = press(projector(report_of("solve --set backhaul=fibre")), "PageDown")
    expect(page.locator("#decision")).to_contain_text("≤ 0: Algorithm 2, a local search, failed to beat this η")
    assert "cannot be beaten" not in page.inner_text("main")


def test_minimum_rates_are_stated_with_their_multiplier_and_their_overhead(projector, report_of):
    path = report_of("solve --set min_rate_bit_per_s=2e6")
    page, ledger = (
        press(projector(path), "End", "ArrowLeft", "ArrowLeft"),
        record_of(coordee.load_run(path.parent)).ledger,
    )
    expect(page.locator("#setting")).to_contain_text("minimum rate 2 Mbit/s")
    expect(page.locator("#formula")).to_contain_text("(1 + ν/α)")
    expect(page.locator("#messages")).to_contain_text("(1 + ν/α)·|μ|²")
    expect(page.locator("#messages")).to_contain_text("capped at 1")
    assert ledger.reals[ledger.signalling & (ledger["exchange"] == 2)].sum() == 60
    expect(page.locator("#overhead")).to_contain_text("3KN + 2K = 60 reals")


def test_a_bound_says_that_it_ignores_the_minimum_rates(projector, report_of):
    page = projector(report_of("compare --scheme global:gap=0.05,fast --set min_rate_bit_per_s=2e6"))
    expect(page.locator("#setting")).to_contain_text("ignores the minimum rates")
    page.select_option("#run", index=1)
    press(page, "End")
    for selector in ("#messages", "#efficiency-title", "#schemes tbody tr >> nth=0"):
        expect(page.locator(selector)).to_contain_text("ignores the minimum rates")


def test_several_antennas_show_as_matrices(projector, report_of):
    page = press(projector(report_of("solve --set user_antennas=2 --set max_rounds=3")), "ArrowRight")
    expect(page.locator("#setting")).to_contain_text("4 antennas per BS · 6 users with 2 antennas")
    expect(page.locator("#formula")).to_contain_text("covariance")
    diagonal = page.locator("#messages .matrix > :is(:first-child, :last-child)").all_inner_texts()
    assert diagonal and not any(text.startswith("−") or "j" in text for text in diagonal)
    expect(page.locator("#knowledge")).to_contain_text("a 2 × 4 channel for each of 6 users")
    assert "det S" in press(page, "ArrowRight", "ArrowRight").inner_text("#messages")
    assert "SINR" not in page.inner_text(".story") and "κ₁" not in page.inner_text("#overhead")


@pytest.mark.parametrize("scheme", ["admm", "fast", EXAMPLE])
def test_the_papers_count_stands_only_beside_its_protocol(projector, report_of, scheme):
    path = report_of(f"solve --scheme {scheme}")
    page = projector(path)
    assert "κ" not in page.inner_text("#overhead")
    assert shown(page, "#measured-reals") == summary_beside(path)["traffic"]["signalling"]["reals"]


def test_a_scheme_file_gets_only_the_sentences_that_it_declares(projector, report_of, tmp_path):
    page = projector(report_of(f"solve --scheme {EXAMPLE}"))
    for step in range(4):
        go_to(page, step)
        assert not page.inner_text("#formula") and " sends " in page.inner_text("#sentence")
    source = (ROOT / "tests/files/format-4/admm.py").read_text(encoding="utf-8")
    (copy := tmp_path / "mine.py").write_text(source.replace("{sender} tells", "{sender} {oddly} whispers"), "utf-8")
    page = projector(reported(tmp_path / "run", "--scheme", copy))
    expect(page.locator("#sentence")).to_contain_text("Each BS {oddly} whispers each neighbour")
    assert not page.inner_text("#formula")
    assert "BS 0 {oddly} whispers BS 1" in cli("solve", "--scheme", copy, "--explain").out


@pytest.mark.parametrize(
    ("line", "key", "said", "unsaid"),
    [
        ("solve --scheme wmmse", "Home", "η = 0 for the whole run", "new η"),
        ("solve --scheme wmmse", "End", "weighted sum rate has converged", "bisection"),
        ("solve --scheme uncoordinated", "End", "its own cell's efficiency", "converged"),
        ("solve --scheme global --set max_work=10", "ArrowRight", "stopped its search at max_work", "solved"),
        ("solve --scheme global --set max_work=10", "End", "may not be optimal", "converged"),
        ("solve --scheme zf", "End", "nulls its interference", "converged"),
        ("solve --scheme central --set solver=fast --set report_users=1", "Home", "others that it lists", "every user"),
        (
            "solve --scheme central --set solver=fast --set antennas=8 --set subspace=true",
            "Home",
            "coordinates",
            "lists",
        ),
        ("solve --scheme central --set solver=fast --set subspace=true", "Home", "every user", "coordinates"),
        ("solve --scheme joint --set cluster_size=2", "ArrowRight", "with 2 BSs for each user", "solved"),
        ("solve --scheme power-mrt --set max_rounds=2", "End", "stopped by max_rounds", "has converged"),
    ],
)
def test_the_page_and_the_terminal_say_what_each_scheme_really_did(projector, report_of, line, key, said, unsaid):
    path = report_of(line)
    sentence, summary = press(projector(path), key).inner_text("#sentence"), summary_beside(path)
    assert said in sentence and unsaid not in sentence
    assert said in cli(*line.split(), "--explain").out
    if "gap" in summary:
        assert numbers(sentence) == [pytest.approx(100 * summary["gap"], rel=5e-3)]


def test_a_long_list_of_users_leaves_the_values_in_view(projector, report_of):
    path = report_of("solve --scheme fast --set cells=19 --set min_rate_bit_per_s=1e7")
    page, below = press(projector(path), "End"), summary_beside(path)["users_below_floor"]
    for row in range(4):
        expect(page.locator("#messages tbody td:last-child").nth(row)).to_be_in_viewport(ratio=0.99)
    expect(page.locator("#messages")).to_contain_text(f"and {len(below) - 8} more")
    assert page.locator("#messages").evaluate("box => box.scrollWidth <= box.clientWidth")


def test_what_a_deadline_left_unread_is_not_known_to_its_receiver(projector, report_of):
    path = report_of("solve --scheme fast --set backhaul=fibre --set deadline_s=0.03 --set links.bs2.down_s=[0,1]")
    page = projector(path)
    expect(page.locator("#messages tr", has_text="BS 2")).to_contain_text("unread")
    assert "BS 2:" not in page.locator("#knowledge > div").first.inner_text()
    expect(press(page, "End").locator("#sentence")).to_contain_text("stopped by deadline_s")
