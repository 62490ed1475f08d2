"""The report in Firefox, on paper and on a phone. A page around it does the checks, so that no driver is needed."""

import json
import os
import shutil
import signal
import subprocess
import threading

import pytest

from tests.report.planted import planted_search
from tests.report.reading import STICKING_OUT, figures

OFFLINE = ["unshare", "--map-root-user", "--net"]
PREFERENCES = {"security.fileuri.strict_origin_policy": False, "browser.dom.window.dump.enabled": True}
AROUND = """<!doctype html><iframe src="report.html" style="width: 1280px; height: 800px; border: 0"></iframe><script>
const frame = document.querySelector("iframe");
const until = async (holds) => { while (!holds()) await new Promise((go) => setTimeout(go, 100)); };
frame.onload = async () => {
    const document = frame.contentDocument, stickingOut = STICKING_OUT, found = {};
    const all = (selector) => [...document.querySelectorAll(selector)];
    await until(() => document.querySelector("body[data-drawn]"));
    found.drawn = all("figure").filter((each) => each.querySelector(".point, .js-line, .hm image")).length;

    const forPaper = [...document.styleSheets].flatMap((sheet) => [...sheet.cssRules])
        .filter((rule) => rule.media?.mediaText === "print");
    forPaper.forEach((rule) => (rule.media.mediaText = "all"));
    document.body.style.width = "182mm";
    found.print = forPaper.length ? stickingOut() : "no rules for print";
    document.body.style.width = "";
    forPaper.forEach((rule) => (rule.media.mediaText = "print"));

    frame.style.width = "360px";
    await until(() => frame.contentWindow.innerWidth === 360
        && all(".plot").every((plot) => parseFloat(plot.style.getPropertyValue("--width")) === plot.clientWidth));
    all("details").forEach((folded) => (folded.open = true));
    found.phone = stickingOut();
    dump(`FOUND ${JSON.stringify(found)}\\n`);
};
</script>""".replace("STICKING_OUT", STICKING_OUT)


def findings(page, profile):
    """What the page prints. Firefox calls home by itself, so it gets a network without a way out."""
    profile.mkdir()
    lines = (f"user_pref({json.dumps(key)}, {json.dumps(value)});\n" for key, value in PREFERENCES.items())
    (profile / "user.js").write_text("".join(lines))
    command = [*OFFLINE, "firefox-esr", "--headless", "--no-remote", "--profile", profile, page.as_uri()]
    environment = os.environ | {"HOME": str(profile)}
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True, env=environment, process_group=0) as firefox:
        limit = threading.Timer(240, os.killpg, (firefox.pid, signal.SIGKILL))
        limit.start()
        try:
            return next((json.loads(line[6:]) for line in firefox.stdout if line.startswith("FOUND ")), None)
        finally:
            limit.cancel()
            os.killpg(firefox.pid, signal.SIGKILL)


@pytest.mark.slow
def test_firefox_draws_every_figure_within_a_sheet_and_a_phone(tmp_path):
    if not shutil.which("firefox-esr") or subprocess.run([*OFFLINE, "true"], capture_output=True).returncode:
        pytest.skip("needs firefox-esr on PATH, and leave to make a network namespace")
    planted_search(run := tmp_path / "run")
    (run / "around.html").write_text(AROUND)
    assert findings(run / "around.html", tmp_path / "profile") == {"drawn": len(figures(run)), "print": [], "phone": []}
