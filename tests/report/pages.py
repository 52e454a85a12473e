"""Making, driving and reading a replay."""

import re

import numpy as np

from tests.support import cli

COVERED = """map => {
  const boxes = (selector) => [...map.querySelectorAll(selector)].map((e) => [e, e.getBoundingClientRect()]);
  const meet = (a, b) => Math.min(a.right, b.right) - Math.max(a.left, b.left) > 1.5
    && Math.min(a.bottom, b.bottom) - Math.max(a.top, b.top) > 1.5;
  const isItsOwn = (text, mark) => text.parentNode === mark.parentNode && mark.nextSibling === text;
  return boxes("text").flatMap(([text, box]) => boxes("text, .packet rect, circle:not([class]), .unserved")
    .filter(([other, cover]) => other !== text && !isItsOwn(text, other) && meet(box, cover))
    .map(([other]) => `${text.textContent} under ${other.outerHTML}`));
}"""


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
        assert not re.search(r"NaN|undefined|\bnull\b|Infinity", page.locator("main").inner_html())


def sets(*assignments):
    return [part for each in assignments for part in ("--set", each)]


def go_to(page, index):
    page.locator("#slider").fill(str(index))


def press(page, *keys):
    for key in keys:
        page.keyboard.press(key)
    return page


def centre_of(element):
    box = element.bounding_box()
    return np.array([box["x"] + box["width"] / 2, box["y"] + box["height"] / 2])


def font_sizes_px(page, selector):
    size = "e => parseFloat(getComputedStyle(e).fontSize) * e.getScreenCTM().a"
    return page.locator(selector).evaluate_all(f"all => all.map({size})")
