"""Getting about in the viewer, by any key and in any window, and reading it."""

import numpy as np
import pytest
from matplotlib.colors import to_rgb
from playwright.sync_api import expect

from tests.annotator.viewer.using import (
    EPISODES,
    FS,
    SECONDS,
    SIGNAL,
    beats,
    labelling,
    press,
)

# Each piece of text with the colour behind it. On a canvas, only white text is on a box.
NOTE_TEXT = """window.texts = [];
const { fillText } = CanvasRenderingContext2D.prototype;
CanvasRenderingContext2D.prototype.fillText = function (text, x, y) {
  const at = this.getTransform().transformPoint({ x: x - (this.textAlign === "left" ? 2 : 0), y });
  const isOnBox = this.fillStyle === "#ffffff";
  const behind = isOnBox ? [...this.getImageData(at.x, at.y, 1, 1).data] : [255, 255, 255];
  texts.push([text, this.fillStyle, behind.slice(0, 3)]);
  fillText.call(this, text, x, y);
};"""
PAGE_TEXT = """() => [...document.querySelectorAll("body :not(:disabled, :disabled *)")]
  .filter((x) => x.offsetWidth && [...x.childNodes].some((node) => node.data?.trim()))
  .map((x) => {
    let back = x;
    while (getComputedStyle(back).backgroundColor === "rgba(0, 0, 0, 0)") back = back.parentNode;
    const rgb = (colour) => colour.match(/\\d+/g).map(Number);
    const behind = getComputedStyle(back).backgroundColor;
    return [x.textContent, rgb(getComputedStyle(x).color), rgb(behind)];
  })"""


def luminance(colour):
    rgb = np.array(to_rgb(colour)) if isinstance(colour, str) else np.array(colour) / 255
    linear = np.where(rgb <= 0.04045, rgb / 12.92, ((rgb + 0.055) / 1.055) ** 2.4)
    return linear @ (0.2126, 0.7152, 0.0722)


def is_in_sight(page, selector):
    """Whole, in the window, and under nothing."""
    return page.locator(selector).evaluate("""(x) => {
      const { left, right, top, bottom } = x.getBoundingClientRect();
      const corners = [[left + 2, top + 2], [right - 2, bottom - 2]];
      return x.scrollWidth <= x.clientWidth && x.scrollHeight <= x.clientHeight + 1 &&
        corners.every((corner) => x.contains(document.elementFromPoint(...corner)));
    }""")


@pytest.mark.parametrize("width", [400, 640, 960])
def test_what_is_edited_is_in_sight_with_its_whole_status(page, show, width):
    page.set_viewport_size({"width": width, "height": 720})
    show(beats(), warnings=["The header is damaged. " * 30])
    assert page.evaluate("document.documentElement.scrollWidth") <= width
    assert "mean 60 bpm" in press(page, "d")
    assert is_in_sight(page, "#paper")
    assert is_in_sight(page, "#status")
    press(page, "v")
    page.evaluate("scrollTo(0, 1e6)")
    button = page.locator("#save").bounding_box()
    press(page, "Delete")
    assert page.locator("#save").bounding_box()["x"] == button["x"]
    assert is_in_sight(page, "#paper")
    assert is_in_sight(page, "#edits")


def test_the_time_box_keeps_its_own_undo(page, show):
    show(beats())
    press(page, "v", "1")
    page.click("#time")
    press(page, "4", "2", "Control+z")
    assert page.input_value("#time") != "42"
    assert page.inner_text("#edits") == "1 edit, not saved"
    press(page, "Escape", "Control+z")
    assert page.inner_text("#edits") == ""


def test_a_list_that_was_closed_gives_the_keys_back(page, show):
    show(beats())
    press(page, "v")
    for key, expected in (("1", "0:00:10.000 · N"), ("ArrowRight", "0:00:11.000")):
        page.focus("#speed")  # Where closing it leaves the focus.
        assert expected in press(page, key)
        assert page.input_value("#speed") == "25"


@pytest.mark.parametrize("width", [640, 1280])
def test_the_key_help_is_opened_and_scrolled_by_keyboard(page, show, width):
    page.set_viewport_size({"width": width, "height": 600})
    show(beats())
    press(page, "?")
    expect(page.get_by_text("undo, redo, save")).to_be_in_viewport()
    press(page, "End")
    expect(page.locator("footer")).to_be_in_viewport()
    assert page.input_value("#time") == "0:00:00"
    press(page, "Escape", "End")
    assert page.input_value("#time") != "0:00:00"


def test_find_steps_through_one_rhythm_and_wraps(page, show):
    show(beats(), episodes=EPISODES)
    assert "0:01:50.000" in press(page, "v", "Shift+V")
    assert press(page, "v").startswith("Back at the first. 0:00:10.000")
    page.get_by_title("Next episode of VF").click()
    assert press(page).startswith("0:00:12.200")
    assert press(page, "Enter").startswith("0:01:39.200")
    assert press(page, "Enter").startswith("Back at the first. 0:00:12.200")
    assert "there is none" in press(page, "f")


def test_three_of_fifteen_leads_are_chosen_and_outlast_a_reload(page, show):
    show(beats(), np.tile(SIGNAL[:, :1], 15), tuple(f"L{i}" for i in range(15)))
    page.click("#no-leads")
    for name in ("L2", "L5", "L14"):
        page.get_by_label(name, exact=True).click()
    page.select_option("#speed", "50")
    page.check("#level")

    def view():
        status = press(page)
        fields = [page.input_value(name) for name in ("#time", "#speed", "#gain")]
        return status, fields, page.locator("label:has(:checked)").all_text_contents()

    press(page, "+", "v", "v")
    before = view()
    assert before[2] == [" Level the baseline", " L2", " L5", " L14"]
    page.reload()
    assert view() == before
    page.click("#all-leads")
    assert page.locator("#leads :checked").count() == 15


def test_all_text_has_the_contrast_that_wcag_asks(page, show):
    page.add_init_script(NOTE_TEXT)
    classes = "NSVFQabc"  # Every colour.
    show(labelling(SECONDS * FS, np.eye(8)[SECONDS % 8], classes), episodes=EPISODES)
    press(page, "e", "u", "ArrowRight", "1")
    texts = page.evaluate("texts") + page.evaluate(PAGE_TEXT)
    assert {"S", "SVT", "unreadable: noise", 1000} <= {text for text, *_ in texts}
    for text, *colours in texts:
        dark, light = sorted(map(luminance, colours))
        assert (light + 0.05) / (dark + 0.05) >= 4.5, (text, colours)


def test_rhythms_are_spelled_out_and_the_unreliable_ones_named(page, show):
    show(beats(), episodes=EPISODES)
    for words in (
        "AF atrial fibrillation",
        "VF ventricular fibrillation",
        "VT ventricular tachycardia",
        "SVT supraventricular tachycardia",
        "SVT and asystole calls are unreliable",
    ):
        assert words in page.inner_text("aside")
    assert "(supraventricular tachycardia)" in press(page, "e")
    assert "unreliable" in press(page)
    assert "unreliable" not in press(page, "e")
