"""Joint transmission on the page: each user's serving BSs, and the shared data on the links."""

import re

import numpy as np
import pytest
from playwright.sync_api import expect

import coordee
from tests.report.pages import centre_of, numbers, press, visit_steps

pytestmark = pytest.mark.slow

TIPS = """wedges => wedges.map((wedge) => {
  const { x, y } = new DOMPoint(wedge.points[0].x, wedge.points[0].y).matrixTransform(wedge.getScreenCTM());
  return [wedge.textContent, x, y];
})"""


def test_serving_stations_and_shared_data_are_drawn(projector, report_of):
    path = report_of("solve --scheme joint --set cluster_size=2 --set wiring=hub --set rate_bit_per_s=2e7")
    page, result = projector(path), coordee.load_run(path.parent)
    assert page.locator("#map .signal").count() == 6  # at first each BS transmits to its own users alone
    summary, transmits = result.summary(), result.precoders.reshape(6, 3, -1).any(axis=-1)
    stations, drawn = [centre_of(each) for each in press(page, "End").locator("#map .node").all()[1:]], set()
    tips = page.locator("#map .signal").evaluate_all(TIPS)
    for text, *tip in tips:
        drawn.add((int(numbers(text)[0]), int(np.linalg.norm(np.array(stations) - tip, axis=1).argmin())))
    users = {user for user, _ in drawn}
    assert drawn == {(user, bs) for user, bs in np.argwhere(transmits).tolist() if user in users} and len(drawn) > len(
        users
    )

    texts = page.locator("#map .shared > title").all_text_contents()
    rates = [
        float(rate) * {"k": 1e3, "M": 1e6}[unit] for rate, unit in re.findall(r": ([\d.]+) (.)bit/s", " ".join(texts))
    ]
    offered = sorted(summary["shared_data_by_link"].values(), reverse=True)
    assert rates == pytest.approx(offered, rel=6e-3)
    expect(page.locator("#caption")).to_contain_text(f"at {100 * offered[0] / 2e7:.0f}% of its rate")
    expect(page.locator("#messages")).to_contain_text("efficiency lost to overloaded links")


def test_neither_global_nor_the_genie_is_shown_as_its_bound(projector, report_of):
    page = projector(report_of("compare --scheme joint,genie,global:max_work=10"))
    assert "bound" not in press(page, "End").inner_text("#messages") and not page.locator("#efficiency .level").count()
    assert page.inner_text("#schemes").count("no bound for joint transmission") == 2


def test_a_time_varying_run_of_it_replays_under_its_label(projector, report_of):
    schemes = "--scheme joint:cluster_size=2,zf --label joint:cluster_size=2 'Two BSs' --label zf 'Zero forcing'"
    page = projector(
        report_of(f"compare hotspot {schemes} --set duration_s=0.1 --set period_s=0.005 --set pilot_hold_s=0")
    )
    expect(page.locator("#caption")).to_contain_text(re.compile("^Two BSs.*shared data"))
    assert page.locator("#run option").all_inner_texts() == ["Two BSs", "Zero forcing"]
    expect(press(page, "n").locator("#sentence")).to_contain_text("Its pilots may reveal it sooner")
    assert "cut the user" not in page.locator("#activation p").first.inner_text()
    visit_steps(page, 4)
