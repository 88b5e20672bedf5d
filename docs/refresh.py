"""Rewrite the tables that follow from the code or from docs/results. Run it with `make docs`.

Those of the studies stand under a comment that holds their title.
"""

import itertools
import re
from pathlib import Path

import tumblelab
from tumblelab.settings.listing import FIELDS, allowed_values, flatten, toml_value
from tumblelab.studies.redrawing import all_tables, markdown
from tumblelab.studies.stored import Stored

DOCS = Path(__file__).parent


def settings_tables():
    settings, lines = tumblelab.load_settings(), []
    for section, values in itertools.groupby(flatten(settings).items(), lambda item: item[0].rpartition(".")[0]):
        lines += ["", f"### {section}", "", type(getattr(settings, section)).__doc__] if section else []
        lines += ["", "| Key | In `paper` | Allowed | Meaning |", "|---|---|---|---|"]
        for key, value in values:
            allowed = allowed_values(key).replace("*", " ")
            lines.append(f"| `{key}` | `{toml_value(value)}` | {allowed} | {FIELDS[key].description} |")
    return "\n".join(lines) + "\n"


def refreshed_pages():
    tables = all_tables(Stored(DOCS / "results"))
    for page in DOCS.glob("*.md"):
        text = page.read_text(encoding="utf-8")
        text = re.sub(r"(?s)(?<=## All settings\n).*", lambda _: settings_tables(), text)
        yield page, re.sub(r"(<!-- (.*) -->\n)(\|.*\n)*", lambda m: f"{m[1]}{markdown(tables[m[2]])}\n", text)


if __name__ == "__main__":
    for page, text in refreshed_pages():
        page.write_text(text, encoding="utf-8")
