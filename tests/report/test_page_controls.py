"""The page's layout, menus, keys and zoom, at a projector's size."""

import pytest
from playwright.sync_api import expect

from tests.report.pages import centre_of, font_sizes_px, press, step_of

pytestmark = pytest.mark.slow

FOUR = "compare hotspot --scheme genie,leakage,track,central:solver=fast --set latency_s=0.02 --set duration_s=0.2"
CAPTIONS = ("#caption", "#caption-1", "#caption-2")


def names_on_stage(page):
    return page.locator(".map:visible .title > :first-child").evaluate_all("all => all.map(e => e.title.split(':')[0])")


def test_three_schemes_stand_side_by_side_and_the_user_chooses_which(projector, report_of):
    page = projector(report_of(FOUR))
    assert names_on_stage(page) == ["central", "track", "genie"]
    for selector in (*CAPTIONS, "#map", "#map-1", "#map-2", "#sentence", "#intended-2", "#timeline"):
        expect(page.locator(selector)).to_be_in_viewport(ratio=0.99)
    assert len({round(centre_of(page.locator(each))[1]) for each in ("#map", "#map-1", "#map-2")}) == 1
    assert all("Mbit/J" in page.inner_text(each) for each in CAPTIONS)
    assert min(font_sizes_px(page, ".picture text")) >= 10.5
    page.select_option("#run-2", index=1)
    page.select_option("#run", index=2)
    assert names_on_stage(page) == ["track", "central", "leakage"]
    page.select_option("#run-1", label="none")
    assert names_on_stage(page) == ["track", "leakage"]


def test_static_runs_stand_side_by_side_at_the_same_simulated_time(projector, report_of):
    page = projector(report_of("compare --scheme paper:max_rounds=20,fast,uncoordinated"))
    page.select_option("#run-1", index=1)
    page.select_option("#run-2", index=2)
    assert names_on_stage(page) == ["paper", "fast", "uncoordinated"] and page.locator("#map-1 .packet").count() == 3
    page.locator("#slider").fill("60")
    assert page.locator("#map .packet").count() == 3 and not page.locator("#map-1 .packet").count()


def test_after_a_menu_or_the_slider_the_keys_are_the_players(projector, report_of):
    page = projector(report_of(FOUR))
    for menu, index in (("#speed", 1), ("#run", 2), ("#run-1", 0)):
        page.focus(menu)
        page.select_option(menu, index=index)
        chosen, before = page.input_value(menu), step_of(page)
        expect(page.locator(menu)).not_to_be_focused()
        page.focus(menu)  # as when the user opens it, and keeps the choice
        assert (step_of(press(page, "ArrowRight")), page.input_value(menu)) == (before + 1, chosen)
    assert press(page, "ArrowDown").input_value("#run-1") != chosen
    steps = [step_of(page)]
    for control in ("#slider", "#speed", "#play"):
        page.focus(control)
        steps.append(step_of(press(page, "PageDown")))
    assert steps == [3, 50, 100, 150]


def test_labels_stay_readable_and_the_map_zooms_and_pans(projector, report_of):
    page = projector(report_of("solve --scheme fast --set cells=19 --set min_rate_bit_per_s=1e7"))
    station, cell = page.locator("#map .node").nth(1), page.locator("#map .cell").first
    width, labels = cell.bounding_box()["width"], page.locator("#map text").count()
    assert min(font_sizes_px(page, "#map text")) >= 10.5
    page.click("#zoom-in")
    assert press(page, "+").locator("#map text").count() >= labels + 38  # the users have their numbers
    assert cell.bounding_box()["width"] == pytest.approx(2 * width, rel=0.05)
    before = centre_of(station)
    page.mouse.move(*before)
    page.mouse.down()
    page.mouse.move(*(before + 40))
    page.mouse.up()
    assert centre_of(station) == pytest.approx(before + 40, abs=1)
    assert press(page, "ArrowRight", "0").locator("#map text").count() == labels
