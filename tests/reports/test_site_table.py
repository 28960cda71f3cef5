"""The site's table, in a real browser: its filter agrees with SQL, and says what it cannot read."""

import json

import pytest
from browser import chromium

from apobin.models.records.flags import TARGET_FLAGS
from apobin.reports.site import write_index
from apobin.reports.site_table import COLUMNS
from apobin.reports.survey_plots import PLOTTED

COUNT = 40_000
ALONE = "2M01020304+0506070"
STATE = {"jobs": {}, "orbits": 0, "failures": [], "runs": []}
BLANK = dict.fromkeys([*COLUMNS, *PLOTTED])
FIRST = "document.querySelector('#candidates td')?.textContent"


def star(n):
    values = {"apogee_id": f"S{n}", "class": ("sb1", "sb2")[n % 2], "teff": n or None, "secure": n < COUNT / 2}
    return BLANK | values | {"q_spec": 0.83 + (n - 10) * 1e-9 if n < 20 else None, "flags": ["marginal"] * (n % 3 == 0)}


@pytest.fixture(scope="module")
def page(tmp_path_factory):
    with chromium(tmp_path_factory.mktemp("browser")) as page:
        yield page


@pytest.fixture(scope="module")
def index(tmp_path_factory):
    alone = BLANK | {"apogee_id": ALONE, "class": "single", "paper_class": "single", "flags": []}
    return write_index(tmp_path_factory.mktemp("site"), STATE, [*map(star, range(COUNT)), alone], [])


def count(page):
    return page.until("!element('count').textContent.startsWith('Loading') && element('count').textContent")


def filtered(page, text, kind=""):
    page.value(f"element('class').value = '{kind}'; element('filter').value = {json.dumps(text)}; filter()")
    return count(page)


def test_the_first_page_is_small_and_loads_no_rows(page, index):
    page.open(index.as_uri())
    assert count(page) == f"1 to 100 of {COUNT}"
    assert index.stat().st_size < 200_000 and page.value("[...files.keys()]") == ["rows-0"]


def test_it_sorts_and_turns_pages_and_back_returns_to_the_view(page, index):
    page.open(index.as_uri(), width=390)
    seen = []
    for selector in ("th:nth-child(7) button", "th:nth-child(7) button", "#next"):
        page.value(f"document.querySelector('{selector}').click()")
        count(page)
        seen.append(page.value(FIRST))
    assert seen == ["S1", "S39999", "S39899"] and page.value("element('candidates').tBodies[0].rows.length") == 100
    assert not page.overflows()
    page.call("Page.navigate", url=index.with_name("binary-fraction.png").as_uri())
    page.until("!location.href.includes('index.html')")
    page.value("history.back()")
    page.until(f"{FIRST} === 'S39899'")


@pytest.mark.parametrize(
    ("text", "kind", "expected"),
    [
        ("q_spec>0.83", "", 9),
        ("q_spec <= 0.83", "", 11),
        ("teff < 12 -marginal", "sb2", 4),
        ("teff>=3.9e4", "sb2", 500),
        ("teff = 8", "sb1", 1),
        ("teff<12, marginal AND secure", "", 3),
        ("not secure sb2", "", COUNT // 4),
        ("", "single", 1),
        (ALONE, "", 1),
        (f"2MASS J{ALONE[2:]}", "", 1),
        ("class=single", "", 1),
    ],
)
def test_the_filter_counts_what_sql_would(page, index, text, kind, expected):
    page.open(index.as_uri())
    assert filtered(page, text, kind).endswith(f" of {expected}")


def test_a_filter_that_is_not_understood_says_why_and_is_not_taken_for_no_match(page, index):
    page.open(index.as_uri())
    reasons = {
        "teff 5000": "needs a comparison",
        "q_spec>0,8": "takes one number",
        "5000<teff<6000": "start with the name of a column",
        "mass>1": "start with the name of a column",
        "teff=>5": "the comparisons are",
        "secure=yes": "one of true, false",
        "sb1 or sb2": "or is not understood",
        "margin": "Try marginal",
        "-marginl": "is no flag",
        "2M99": "in no star's id",
        "teff>1e9": "No stars match",
    }
    assert {text: reason for text, reason in reasons.items() if reason not in filtered(page, text)} == {}
    assert 'but 1 in the class "all"' in filtered(page, ALONE, "sb2")


def test_the_table_shows_its_flags_at_1366_pixels_and_ends_with_the_unclassified(page, tmp_path):
    numbers = {name: -0.5 for name, digits in COLUMNS.items() if digits is not None}
    wide = BLANK | numbers | {"delta_chi2": 12345.0, "teff": 5000.0, "period": 1234.5, "secure": False}
    wide |= {"star_type": "cool_dwarf", "flags": list(TARGET_FLAGS)}
    stars = [
        wide | {"apogee_id": f"2M0000000{n}+0000000", "class": kind, "paper_class": kind}
        for n, kind in enumerate(("unclassified", "sb2_hidden_third"))
    ]
    page.open(write_index(tmp_path, STATE, stars, []).as_uri(), width=1366)
    assert page.until("element('candidates').tBodies[0].rows[0]?.cells[1].textContent") == "sb2_hidden_third"
    assert page.value("element('candidates').offsetWidth <= element('candidates').parentElement.clientWidth")
