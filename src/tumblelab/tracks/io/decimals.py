"""Numbers from text that may hold decimal commas, thousands separators and words for a missing value."""

import numpy as np
import pandas as pd

from tumblelab.errors import InputError
from tumblelab.tracks.io.table import Origin

MISSING = ("", "na", "n/a", "#n/a", "nan", "none", "null", "-")
COULD_BE_THOUSANDS = r"[-+]?[1-9]\d{0,2}(?:[.,]\d{3})+"
_SIGNS = str.maketrans("−－．，０１２３４５６７８９", "--.,0123456789", " \t\n\u00a0\u2009\u202f\u3000'’")


def _decimal_mark(origin: Origin, text: pd.DataFrame, separator: str) -> str:
    values = pd.concat([text[name].dropna() for name in text if name != "frame"])
    marked = values[values.str.contains(r"[.,]")]
    marks = marked[~marked.str.fullmatch(COULD_BE_THOUSANDS)].str.extract(r"([.,])[^.,]*$")[0]
    if marks.nunique() > 1:
        line = marks.index[(marks != marks.iloc[0]).argmax()]
        raise InputError(f"{origin} marks decimals with both points and commas, as in {origin.row(line)}.")
    commas = marked[marked.str.contains(",")]
    if marks.empty and len(commas) and (separator != ";" or len(commas) < len(marked)):
        raise InputError(
            f'{origin.at(commas.index[0])}: "{commas.iloc[0]}" could hold a decimal comma or a thousands separator. '
            "Save the file with decimal points and without thousands separators."
        )
    return marks.iloc[0] if len(marks) else "," if len(commas) else "."


def as_numbers(origin: Origin, cells: pd.DataFrame, separator: str) -> pd.DataFrame:
    """Convert text, indexed by line, to numbers. All columns must mark decimals in the same way."""
    if cells.empty:
        return cells.astype(float)
    text = cells.apply(lambda column: column.str.translate(_SIGNS))
    text = text.mask(text.apply(lambda column: column.str.lower().isin(MISSING)))
    decimal = _decimal_mark(origin, text, separator)
    thousands = "," if decimal == "." else "."
    numbers = {}
    for name, column in text.items():
        grouped = column.str.contains(rf"^[-+]?[1-9]\d{{0,2}}(?:[{thousands}]\d{{3}})+(?!\d)", na=False)
        plain = column.mask(grouped, column.str.replace(thousands, "")).str.replace(decimal, ".")
        for line in text.index[pd.to_numeric(plain, errors="coerce").isna() & plain.notna()]:
            raise InputError(f'{origin.at(line)}: {name} = "{cells[name][line]!s:.40}" is not a number.')
        numbers[name] = plain.to_numpy(object, na_value=np.nan).astype(float)
    return pd.DataFrame(numbers, index=cells.index)
