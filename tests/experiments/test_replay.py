import html
import json
import os
import re
import shutil
import subprocess
from pathlib import Path

import numpy as np
import pytest

from support import ROOT, sides_of_theorem_1
from vlc_experiments import record, replay
from vlc_experiments.episode.replay import HIDDEN, loudest_listeners

needs_chromium = pytest.mark.skipif(not (shutil.which("chromium") or os.environ.get("CI")), reason="no chromium")
HOSTILE = "</script><img src=x onerror=alert(1)>&amp;"
# It runs after the page's own script, uses the controls as a reader would, and leaves what it saw in the title.
DRIVER = """<script>
const seen = {errors: []}, texts = (query) => [...document.querySelectorAll(query)].map((node) => node.textContent);
addEventListener("error", (event) => seen.errors.push(event.message));
const press = (key) => document.body.dispatchEvent(new KeyboardEvent("keydown", {key, bubbles: true}));
for (const key of ["ArrowLeft", "ArrowRight", "ArrowRight", "ArrowRight", "ArrowLeft"]) press(key);
seen.afterKeys = texts("#slot")[0];
seen.link = location.hash;
seen.columns = new Set([...document.querySelectorAll("section")].map((node) => node.offsetLeft)).size;
seen.sending = texts("section:last-child svg text.light").map(Number);
seen.leaks = document.querySelectorAll("section:last-child .user.leak").length;
seen.links = document.querySelectorAll("section:last-child .link").length;
seen.names = texts("h2");
seen.images = document.images.length;
seen.overflow = document.documentElement.scrollWidth > innerWidth;
slider.value = 5;
slider.dispatchEvent(new Event("input"));
seen.afterSlider = texts("#slot")[0];
button.click();
setTimeout(() => {
  seen.afterPlay = [texts("#slot")[0], button.textContent];
  seen.requests = performance.getEntriesByType("resource").length;
  document.title = JSON.stringify(seen);
}, 5000);
</script>"""


def driven(script, width=1366):
    """What a script leaves in the title of `page.html`."""
    Path("driven.html").write_text(Path("page.html").read_text().replace("</body>", script + "</body>"))
    flags = ["--headless", "--disable-gpu", "--disable-quic", "--no-first-run", "--disable-background-networking"]
    flags += ["--disable-component-update", "--disable-sync", f"--user-data-dir={Path('profile').absolute()}"]
    flags += [f"--window-size={width},768", "--virtual-time-budget=8000", "--dump-dom"]
    if os.geteuid() == 0:
        flags.append("--no-sandbox")
    page = Path("driven.html").absolute().as_uri()
    done = subprocess.run(["chromium", *flags, page], capture_output=True, text=True, timeout=120)
    return json.loads(html.unescape(re.search("<title>(.*?)</title>", done.stdout)[1]))


def test_two_agents_on_paper_make_one_small_file_and_mistakes_are_refused(cli):
    assert cli("replay", "--agents", "pf,mr-an(alpha=0.5)", "--seed", 7, "--out", "pages/one.html")[0] == 0
    page = Path("pages/one.html").read_text()
    assert len(page) < 8e6 and re.findall(r"https?://[\w.]+", page) == ["http://www.w3.org"]
    for words, message in (
        (["--agents", "mr,pf,esr,jam,random"], "limit of 4"),
        (["--out", "one.png"], "must end in .html"),
        (["--set", "episode_slots=100000"], "lower episode_slots"),
    ):
        code, output = cli("replay", *words)
        assert code == 2 and message in output


def test_the_loudest_listener_is_the_one_who_sets_the_rate():
    episode = record("mr", "exposed", episode_slots=10)
    loudest, _ = loudest_listeners(episode)
    for slot, user in np.argwhere(episode.overheard_rate_bps > 1e6):
        by_user = sides_of_theorem_1(episode, slot, episode.gains[slot])[1][user]
        is_hidden = by_user.max() < 0.999 * episode.overheard_rate_bps[slot, user]
        assert loudest[slot, user] == (HIDDEN if is_hidden else by_user.argmax())
    assert (loudest == HIDDEN).any() and (loudest >= 0).any()


@pytest.mark.slow
@needs_chromium
@pytest.mark.parametrize(
    ("scenario", "keys"),
    [("hall", {"margins_db": (0, 0)}), ("walk", {}), (ROOT / "examples/gain_matrix/room.toml", {})],
    ids=["hall", "walk", "matrix"],
)
def test_the_page_works_in_chromium(scratch, scenario, keys):
    replay({HOSTILE: "pf", "b": "mr", "c": "random", "jam": "jam"}, scenario, 1, "page.html", episode_slots=14, **keys)
    seen = driven(DRIVER)
    episode = record("jam", scenario, 1, episode_slots=14, **keys)
    assert seen.pop("links") > 0 or episode.scenario.has_floor_plan
    assert seen == {
        "errors": [],
        "afterKeys": "Slot 3 of 14",
        "link": "#slot=3",
        "columns": 2,
        "sending": np.flatnonzero(episode.scheduled[2]).tolist(),
        "leaks": 0 if episode.leaked is None else episode.leaked[2].sum(),
        "names": [HOSTILE, "b", "c", "jam"],
        "images": 0,
        "overflow": False,
        "afterSlider": "Slot 6 of 14",
        "afterPlay": ["Slot 14 of 14", "Play"],
        "requests": 0,
    }


EXPLORER = """<script>
const texts = (query) => [...document.querySelectorAll(query)].map((node) => node.textContent);
const seen = {said: "", events: [], outcomes: [], clashes: 0, why: texts(".why").join(), title: texts("h1")[0]};
const next = document.getElementById("next-event");
while (!next.disabled) {
  next.click();
  seen.events.push(slider.valueAsNumber);
  seen.said += texts("#event");
  seen.outcomes.push(...texts(".outcome"));
}
document.getElementById("previous-event").click();
document.getElementById("next-slot").click();
seen.afterButtons = slider.valueAsNumber;
show(data.slots);
seen.missed = texts("tr.missed td:first-child").map(Number);
seen.waited = texts("tbody td:last-child").map((text) => parseInt(text));
seen.aps = texts(".ap title").length;
for (const cell of document.querySelectorAll("td, th, .bar, .scroll")) {
  seen.clashes += cell.scrollWidth > cell.clientWidth + 1;
}
seen.overflow = document.documentElement.scrollWidth > innerWidth;
document.title = JSON.stringify(seen);
</script>"""


@pytest.mark.slow
@needs_chromium
@pytest.mark.parametrize("width", [1366, 500])
def test_the_page_says_why_an_episode_was_lost(scratch, width):
    keys = {"episode_slots": 90, "guarantee": "statistical", "margins_db": (2, 8)}
    replay(["mr"], "outage-walk", 2, "page.html", **keys)
    seen, episode = driven(EXPLORER, width), record("mr", "outage-walk", 2, **keys)
    backlog, bounds, broke = np.zeros(10), np.arange(1, 90)[:, None], {}
    unspent = (90 - bounds) * np.exp(-episode.scenario.user_qos_exponents * np.linspace(1e5, 1e6, 10) * bounds)
    for slot, rates in enumerate(episode.secrecy_rate_bps):
        backlog = np.maximum(backlog + 1 - rates / np.linspace(1e5, 1e6, 10), 0)
        unspent -= (backlog - bounds).clip(0, 1)
        broke = dict.fromkeys(np.flatnonzero((unspent < -1e-8).any(axis=0)), slot) | broke
    events = sorted({*np.flatnonzero(episode.leaked.any(axis=1)), *broke.values()} - {0})
    assert broke and seen["events"] == events and seen["afterButtons"] == events[-2] + 1
    short = episode.esr_bps[-1] < 0.98 * np.linspace(1e5, 1e6, 10)
    assert seen["missed"] == sorted({*broke, *np.flatnonzero(short)})
    assert seen["waited"] == [[*(rates[::-1] > 0), True].index(True) for rates in episode.secrecy_rate_bps.T]
    assert f"user {min(broke)}'s delay promise broke in slot {broke[min(broke)] + 1}" in seen["why"]
    assert len(re.findall(r"mr: user \d+ leaked to user \d", seen["said"])) > 0
    assert "leak limit" in seen["why"] and "episode_slots=90" in seen["title"]
    assert sum(text.startswith("leaked to user") for text in seen["outcomes"]) == episode.leaked[1:].sum()
    both = (episode.leaked & episode.undecoded)[1:].sum()
    assert sum(text.endswith(", and undecoded") for text in seen["outcomes"]) == both > 0
    assert (seen["aps"], seen["clashes"], seen["overflow"]) == (64, 0, False)
