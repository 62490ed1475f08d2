"""Read a written report as its user does."""

import json
import re
from html import unescape
from pathlib import Path

# Their keys are names that come from the data or from a registry.
NAMED = {"subjects", "methods", "pairs", "against_baseline", "peak", "ratio", "spread", "channels", "positions"}
# The figures and cells that reach beyond their place.
STICKING_OUT = """() => [...document.querySelectorAll(".main-svg, td")].filter((inner) => {
    const [own, place] = [inner, inner.closest("figure, details")].map((each) => each.getBoundingClientRect());
    return own.right > Math.min(place.right, document.body.getBoundingClientRect().right) + 1
        || (inner.matches("svg") && own.bottom > place.bottom + 1);
}).map((inner) => inner.closest("figure, details").textContent.trim().slice(0, 40))"""


def words(folder):
    page = re.sub(r"(?s)<(script|style).*?</\1>|<[^>]*>", " ", (folder / "report.html").read_text(encoding="utf-8"))
    return " ".join(unescape(page).split())


def figures(folder):
    pattern = r'(?s)<figcaption><span>(.*?)</span>.*?<script type="application/json">(.*?)</script>'
    found = re.findall(pattern, (folder / "report.html").read_text(encoding="utf-8"))
    return {unescape(title): json.loads(spec) for title, spec in found}


def undocumented(summary):
    """The summary's keys that the manual does not name."""

    def keys(value, parent=None):
        if isinstance(value, list):
            return {key for inner in value for key in keys(inner)}
        if not isinstance(value, dict) or parent in (
            "config",
            "blends",
            "weights",
            "subgroups",
            "by_output",
            "probes",
            "hard",
        ):
            return set()
        inner = {key for name, each in value.items() for key in keys(each, name)}
        return inner if parent in NAMED else inner | set(value)

    manual = "".join(page.read_text(encoding="utf-8") for page in (Path(__file__).parents[2] / "docs").glob("*.md"))
    return keys(summary) - {part for name in re.findall(r"`([\w.]+)`", manual) for part in name.split(".")}


def check_in_browser(browser, folder, use=lambda page: None):
    """Check what holds for every page, after `use` has had it at a desk's width. Returns each figure's texts."""
    page, problems, requests = browser.new_page(viewport={"width": 1280, "height": 800}), [], []
    page.set_default_timeout(180_000)
    page.on("console", lambda message: message.type in ("error", "warning") and problems.append(message.text))
    page.on("pageerror", lambda error: problems.append(str(error)))
    page.on("request", lambda request: requests.append(request.url))
    page.goto((folder / "report.html").as_uri())
    page.wait_for_selector("body[data-drawn]")

    drawn = page.evaluate("""() => [...document.querySelectorAll("figure")].map((figure) => ({
        title: figure.querySelector("figcaption span").textContent,
        marks: figure.querySelectorAll(".cartesianlayer :is(.point, .js-line, .hm image)").length,
        axis: figure.querySelector(".xtitle").textContent,
        texts: [...figure.querySelectorAll("text")].map((text) => text.textContent),
    }))""")
    assert len(drawn) == len(figures(folder))
    assert all(figure["marks"] and figure["axis"] for figure in drawn)
    assert page.locator("b").count() == 0
    answers = page.locator(".answers").bounding_box()
    assert answers["y"] + answers["height"] < 800
    use(page)

    # Printing lays the page out again, at A4's width, and gives the figures no time to be drawn anew.
    page.emulate_media(media="print")
    page.evaluate("() => (document.body.style.width = '182mm')")
    assert page.evaluate(STICKING_OUT) == []
    page.evaluate("() => (document.body.style.width = '')")
    page.emulate_media(media="screen")

    page.set_viewport_size({"width": 360, "height": 800})
    narrow = "(plot) => parseFloat(plot.style.getPropertyValue('--width')) === plot.clientWidth"
    page.wait_for_function(f"() => [...document.querySelectorAll('.plot')].every({narrow})")
    page.evaluate("() => document.querySelectorAll('details').forEach((folded) => (folded.open = true))")
    assert page.evaluate(STICKING_OUT) == []
    assert not problems
    assert [url for url in requests if not url.startswith(("data:", "blob:"))] == [page.url]
    return {figure["title"]: figure["texts"] for figure in drawn}
