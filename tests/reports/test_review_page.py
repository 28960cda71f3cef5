"""Every verdict and note lands on the star that the reviewer saw, in a real browser."""

import csv
import json
import re
import signal
import subprocess
from urllib.parse import quote, unquote

import pytest
import requests
from browser import chromium
from servers import APOBIN, eventually, fresh_database, hear_ctrl_c, rows

from apobin.db.connection import connect
from apobin.db.results import add_review

NOTE = "<img src=x onerror=document.title=1>"
# The page's requests whose address holds `part` wait for `release()`, or fail.
HOLD = """
    const real = fetch, gate = new Promise((resolve) => (window.release = resolve));
    window.fetch = (path, ...others) => !path.includes(%s) ? real(path, ...others) : %s;
"""


class Review:
    def __init__(self, page, address, database):
        self.page, self.address, self.database = page, address, database
        self.ids = requests.get(f"{address}queue", timeout=60).json()

    def open(self, place=0, **options):
        self.page.open(f"{self.address}#{quote(self.ids[place])}", **options)
        self.shows(place)

    def shows(self, place, ending=": s"):
        self.page.until(f"element('name').textContent.startsWith('{place + 1} of 3. {self.ids[place]}{ending}')")

    def says(self, text):
        self.page.until(f"element('status').textContent.includes({json.dumps(text)})")

    def hold(self, part):
        self.page.value(HOLD % (json.dumps(part), "gate.then(() => real(path, ...others))"))

    def fail(self, part):
        self.page.value(HOLD % (json.dumps(part), "Promise.reject(new Error('No connection.'))"))

    def saved(self):
        """Once the page has written all that it will: each review's place in the queue, class and note."""
        self.page.call("Runtime.evaluate", expression="writing", awaitPromise=True)
        reviews = rows(self.database, "SELECT apogee_id, class, note FROM reviews ORDER BY id")
        return [(self.ids.index(name), *others) for name, *others in reviews]


@pytest.fixture(scope="module")
def served(own_postgres, survey, toy_folder, tmp_path_factory):
    """Three pairs in the queue, and a single star outside it."""
    folder, files = tmp_path_factory.mktemp("review"), list(survey.files.values())
    with fresh_database(own_postgres.url) as url, chromium(folder) as page:
        options = ["--database-url", url, "--home", folder]
        subprocess.run([*APOBIN, "run", files[0], *files[8:11], "--model", toy_folder, "-j", "1", *options], check=True)
        command = [*APOBIN, "review", "--serve", "--query", "SELECT apogee_id FROM sb2", *options]
        with subprocess.Popen(command, stdout=-1, stderr=-1, text=True, preexec_fn=hear_ctrl_c) as server:
            try:
                address = re.search(r"http://127\.0\.0\.1:\d+/", server.stdout.readline())[0]
                yield Review(page, address, connect(url, pooled=False)), url
            finally:
                server.send_signal(signal.SIGINT)
            assert "Traceback" not in server.communicate(timeout=60)[1]


@pytest.fixture
def review(served, monkeypatch):
    review, url = served
    monkeypatch.setenv("APOBIN_DATABASE_URL", url)
    with review.database.begin() as connection:
        for name in review.ids:
            add_review(connection, name, None, "", "tester")
    rows(review.database, "DELETE FROM reviews")
    review.open()
    yield review
    review.page.value("drafts.clear(); unsaved.clear()")


def test_only_the_page_may_write(review):
    verdict = {"apogee_id": review.ids[0], "class": "sb3", "note": ""}
    for path in ("reviews", "withdrawals", "notes"):
        for headers in ({}, {"Origin": "http://elsewhere.invalid", "X-Review-Token": "guess"}):
            assert requests.post(review.address + path, json=verdict, headers=headers, timeout=60).status_code == 403
    assert requests.get(review.address, headers={"Host": "elsewhere.invalid"}, timeout=60).status_code == 400


def test_verdicts_by_keyboard_reach_the_catalogs_and_a_note_stays_text(review, apobin, tmp_path):
    page = review.page
    page.press("n", *NOTE, "Enter", "0", "ArrowRight")
    review.shows(1)
    page.press("a", "ArrowLeft")
    review.shows(0, ": single")
    assert NOTE in page.value("element('values').textContent")
    assert page.value("[document.title, element('values').querySelector('img')]") == ["apobin review", None]
    assert review.saved() == [(0, None, NOTE), (0, "single", NOTE), (1, "sb2", "")]
    assert json.loads(apobin("status", "--json").out)["classes"] == {"single": 2, "sb2": 2}
    apobin("export", tmp_path)
    with (tmp_path / "single_stars.csv").open() as file:
        assert [row["apogee_id"] for row in csv.DictReader(file) if row["reviewed"] == "True"] == review.ids[:1]


def test_u_withdraws_the_star_that_is_shown_even_after_a_reload_and_keeps_the_history(review):
    review.page.press("3", "ArrowRight")
    review.shows(1)
    review.page.press("1", "ArrowLeft")
    review.shows(0, ": sb3")
    review.open(0)
    review.page.press("u", "u")
    review.says(f"{review.ids[0]} has no verdict to withdraw")
    assert review.saved() == [(0, "sb3", ""), (1, "sb1", ""), (0, None, "")]
    assert rows(review.database, "SELECT apogee_id, review FROM results WHERE review > ''") == [(review.ids[1], "sb1")]
    assert "sb3" in review.page.value("element('history').textContent")


def test_a_star_that_fails_to_load_is_not_judged_and_the_last_is_not_shown(review):
    review.fail(f"star?id={quote(review.ids[1])}")
    review.page.press("ArrowRight")
    review.shows(1, ": could not be loaded")
    review.page.press("3")
    review.says("nothing was saved")
    assert "Teff" not in review.page.value("document.body.innerText")
    review.page.press("ArrowRight")
    review.shows(2)
    assert review.saved() == []


def test_a_double_click_or_space_judges_no_other_star(review):
    review.page.click("button[value=sb1]", times=2)
    review.page.press("ArrowRight")
    review.shows(1)
    review.page.press(" ", "Enter")
    review.hold("star?")
    review.page.press("ArrowRight", "a")
    review.page.value("release()")
    review.shows(2)
    assert review.saved() == [(0, "sb1", "")]


def test_a_note_stays_with_its_star(review):
    page = review.page
    page.press("1", "n", *"after the class")
    review.hold(f"star?id={quote(review.ids[1])}")
    page.click("button[value=next]")
    page.press("n", *"while it")
    page.value("release()")
    review.shows(1)
    page.press(*" loads")
    page.click("button[value=back]")
    review.shows(0)
    page.press("a")
    expected = [
        (0, "sb1", ""),
        (0, "sb1", "after the class"),
        (1, None, "while it loads"),
        (0, "sb1", "after the class"),
    ]
    assert review.saved() == expected
    page.press("n", *", and unsaved")
    review.open(2)
    eventually(lambda: len(review.saved()) == 5)
    assert review.saved()[-1] == (0, "sb1", "after the class, and unsaved")


def test_a_note_that_cannot_be_saved_is_kept_and_told_of(review):
    review.fail("notes")
    review.page.press("n", *"precious", "Enter", "ArrowRight")
    review.says(f"Nothing was saved for {review.ids[0]}")
    review.shows(1)
    review.page.press("ArrowLeft")
    review.shows(0)
    review.page.press("a")
    assert review.saved() == [(0, "sb2", "precious")]


def test_the_address_holds_the_star_and_any_star_can_be_found(review, survey):
    page, outside = review.page, next(iter(survey.stars))
    page.press("ArrowRight")
    assert unquote(page.value("location.hash")) == f"#{review.ids[1]}"
    page.press("/", *f"2MASS J{outside[2:]}", "Enter")
    page.until(f"element('name').textContent === '{outside} (not in the queue): single'")
    page.press("/", *review.ids[2][6:12], "Enter")
    review.shows(2)
    page.press("/", *"nobody", "Enter")
    review.says("nobody: no star")


@pytest.mark.parametrize("width", [390, 1366])
def test_the_buttons_stay_in_view_and_figures_say_that_they_are_coming(review, width):
    page = review.page
    review.open(1, width=width)
    review.hold("figure?")
    page.press("ArrowLeft")
    review.shows(0)
    assert "Drawing" in page.value("element('figures').textContent")
    page.value("release()")
    page.until("!element('drawing') && document.images.length && [...document.images].every((i) => i.naturalWidth)")
    page.value("scrollTo(0, 1e5)")
    box = page.value("element('keys').getBoundingClientRect().toJSON()")
    assert page.value("scrollY") > 0 and box["top"] == 0 and box["bottom"] < 260 and not page.overflows()
