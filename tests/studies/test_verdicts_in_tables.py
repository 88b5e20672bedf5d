"""A reader with the rule of docs/validation.md must arrive at each printed verdict."""

import re
from collections import Counter
from decimal import Decimal
from pathlib import Path

import pytest

from tumblelab.studies.estimates import judged_row
from tumblelab.studies.paper.comparison import comparison_table
from tumblelab.studies.stored import Stored

ROOT = Path(__file__).parents[2]


def text_of(page):
    return (ROOT / page).read_text(encoding="utf-8")


def printed_rows(page):
    table = re.search(r"\| verdict \|\n.*\n((?:\|.*\n)+)", text_of(page))[1]
    return [[cell.strip() for cell in line.split("|")[1:-1]] for line in table.splitlines()]


def by_hand(reference, ours):
    theirs, found = ([Decimal(each) for each in re.findall(r"-?\d[\d.]*", text)] for text in (reference, ours))
    if not theirs:
        return "–"
    (value, low, high), least, most = found, theirs[0], theirs[-1]
    least, most = (
        Decimal("-inf") if "or less" in reference else least,
        Decimal("inf") if "or more" in reference else most,
    )
    if least < most and least <= value <= most:
        return "agrees"
    if least == most and 10 * abs(value - least) <= abs(least):
        return "agrees" if 10 * max(abs(low - least), abs(high - least)) <= 3 * abs(least) else "unsure"
    return "differs" if high < least or low > most else "unsure"


@pytest.fixture(scope="module")
def of_the_paper():
    """The whole table, of which the page shows a part."""
    return comparison_table(Stored(ROOT / "results")).to_numpy().tolist()


def test_each_printed_verdict_follows_from_its_row(of_the_paper):
    for rows in printed_rows("docs/e-coli.md"), printed_rows("docs/reproduction.md"), of_the_paper:
        assert len(rows) > 20
        assert {row[0]: row[-1] for row in rows} == {row[0]: by_hand(*row[1:3]) for row in rows}


def test_the_readme_and_the_pages_count_the_verdicts(of_the_paper):
    for page, rows in ("docs/e-coli.md", printed_rows("docs/e-coli.md")), ("docs/reproduction.md", of_the_paper):
        count = Counter(row[-1] for row in rows if row[-1] != "–")
        words = f"{count['agrees']} agree, {count['differs']} differ and {count['unsure']} are unsure"
        for text in text_of(page), text_of("README.md"):
            assert re.search(rf"Of {count.total()}\s+\S*comparisons[^,]*, {words}", text), words


def test_a_value_without_an_interval_is_unsure():
    assert judged_row("mean γ", "61°", "61°", 2).verdict == "unsure"
