"""The report, in headless Chromium."""

import html
import json
import re
import subprocess
from collections import Counter
from datetime import date
from types import SimpleNamespace

import numpy
import pytest
from command_line import PATIENCE, report, run, sample

import everheap

pytestmark = pytest.mark.slow

# Added to a copy of the page, ahead of its own scripts. It acts as a user and records what it sees.
DRIVER = """<script>
const all = selector => [...document.querySelectorAll(selector)];
const texts = selector => all(selector).map(node => node.textContent);
const area = node => node.offsetWidth * node.offsetHeight;
const follow = (selector, text) => new Promise(done => {
  addEventListener("hashchange", done, {once: true});
  all(selector).find(node => node.textContent.includes(text)).click();
});
const seen = {errors: []};
addEventListener("error", event => seen.errors.push(event.message));
addEventListener("securitypolicyviolation", event => seen.errors.push(event.blockedURI));
addEventListener("load", async () => {
  try { STEPS } catch (error) { seen.errors.push(String(error)); }
  document.documentElement.dataset.seen = JSON.stringify(seen);
});
</script>"""


@pytest.fixture
def browse(tmp_path):
    def browse(store, steps):
        page = tmp_path / "report.html"
        run("report", store, "-o", page)
        assert page.stat().st_size < 4_000_000
        driver = DRIVER.replace("STEPS", steps)
        page.write_text(page.read_text().replace("<title>", driver + "<title>", 1))
        command = [
            *("chromium", "--headless", "--no-sandbox", "--disable-gpu", "--window-size=1300,900"),
            *("--disable-background-networking", "--host-resolver-rules=MAP * ~NOTFOUND"),
            *("--no-proxy-server", f"--user-data-dir={tmp_path / 'profile'}"),
            *("--virtual-time-budget=5000", "--dump-dom", page.as_uri()),
        ]
        dom = subprocess.run(command, capture_output=True, check=True, timeout=PATIENCE).stdout
        seen = json.loads(html.unescape(re.search(r'data-seen="(.*?)"', dom.decode())[1]))
        assert seen.pop("errors") == []
        return seen

    return browse


def test_wordnet_can_be_explored(wordnet, browse):
    seen = browse(
        wordnet,
        """
        seen.figures = texts(".figure");
        seen.leftOut = texts("#left-out li")[0];
        all("#by-type")[0].click();
        seen.areas = all(".group").map(node => [node.title, area(node) / area(node.parentNode)]);
        await follow("#children a", "list");
        await follow("#children a", "Synset");
        seen.trail = texts("#trail a");
        seen.children = texts("#children td");
        seen.words = texts("#words td:nth-child(3)");
        await follow("#words a", "type Synset");
        seen.heading = texts("#object h2")[0];
        """,
    )
    usage = report("du", wordnet)
    assert f"{usage['objects']:,}objects" in seen["figures"]
    assert f"of {usage['objects']:,} objects" in seen["leftOut"]
    for (title, area), row in zip(seen["areas"][:3], usage["types"], strict=False):
        assert title.startswith(row["type"])
        assert area == pytest.approx(row["bytes"] / usage["bytes"], abs=0.01)
    assert seen["trail"] == ["wordnet", '"synsets"', "[0]"]
    assert '"00001740-n"' in seen["children"]
    assert seen["words"][:3] == ["weakreflist", "dict_or_values", "gc_next"]
    assert seen["heading"].startswith("type Synset")


def test_garbage_and_hostile_text_among_many_names(store, browse):
    sample("hostile", store)
    sample("names", store, 20000)
    sample("garbage", store, 500)
    seen = browse(
        store,
        """
        seen.garbage = texts("#garbage")[0];
        seen.leftOut = texts("#left-out li").join();
        seen.generations = texts("#generations td:nth-child(2)");
        seen.children = texts("#children td");
        all("#filter")[0].value = "script";
        all("#filter")[0].dispatchEvent(new Event("input"));
        seen.roots = all("#roots a").length;
        seen.injected = all("i, #x").length;
        """,
    )
    generations = report("stat", store)["generations"]
    assert seen["generations"] == [f"{generation['objects']:,}" for generation in generations]
    assert "1,000 objects" in seen["garbage"]
    assert "1 instance" in seen["garbage"]
    assert "19,801 smaller names left out" in seen["leftOut"]
    assert seen["children"][0].startswith(".</script><i id=x>")
    assert (seen["roots"], seen["injected"]) == (1, 0)


def test_the_treemap_opens_a_store_from_python_level_by_level(store, browse):
    with everheap.open(store) as opened:
        opened["shop"] = {
            "model": SimpleNamespace(
                weights=numpy.arange(2e5).reshape(500, 400), bias=numpy.ones(9999)
            ),
            "sold": Counter({date(2026, 1, 2): "x" * 300_000}),
        }
    seen = browse(
        store,
        """
        const open = (selector, text) => {
          all(selector).find(node => node.textContent.startsWith(text)).click();
          return texts(".group").filter(Boolean).map(text => text.split(" ")[0]);
        };
        seen.levels = [open(".group", "shop"), open(".group", "model")];
        seen.shares = all(".group").map(node => area(node) / area(node.parentNode));
        seen.crumbs = texts("#levels button");
        await follow(".tile", "ndarray float64 (500, 400)");
        seen.buffer = texts("#object h2, #object h3, #first-items");
        seen.folded = [all("#object details")[0].open, all("#words")[0].checkVisibility()];
        open("#levels button", "shop");
        seen.levels.push(open(".tile", "date('2026-01-02')"));
        """,
    )
    assert seen["levels"] == [["model", "sold"], ["weights", "bias"], ["date('2026-01-02')"]]
    assert seen["crumbs"] == ["all names", "shop", "model"]
    assert seen["shares"][0] == pytest.approx(200_000 / 209_999, abs=0.01)
    first_items = ", ".join(f"{number}.0" for number in range(12)) + ", ..."
    assert seen["buffer"] == ["ndarray float64 (500, 400)", "1.6 MB of data", first_items]
    assert seen["folded"] == [False, False]


def test_an_empty_store_has_a_page(store, browse):
    sample("names", store, 0)
    assert browse(store, 'seen.text = texts("#object")') == {
        "text": ["There is no object to show."]
    }


def test_the_page_refers_to_nothing_outside_itself(everything):
    page = run("report", everything, "-o", "-")
    assert "default-src 'none'" in page
    assert not re.search(r"https?:|\bsrc=|<link|@import|url\(", page)
