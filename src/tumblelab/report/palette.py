"""The colours of every picture. The normal polymorph is red and curly-I is blue, as in the paper."""

BODY = "#b9c98f"
WALL, WALL_GRID, SHADOW = "#eceef1", "#d5d9df", "#c9cdd4"
WIRE, SOLID = "#8f99a6", "#a4adb9"
INK, MUTED, ACCENT = "#1f2933", "#6b7785", "#2563c9"
REVERSED_SPAN = "#e6ecf7"
_BLUE, _RED, _GREEN, _AMBER, _VIOLET = ACCENT, "#d1453b", "#2a9d6f", "#e8a317", "#7a4fb5"
SERIES = (_BLUE, _RED, _GREEN, _AMBER, _VIOLET, MUTED)
_OTHER_POLYMORPHS = (_AMBER, _GREEN, _VIOLET, "#d667b0", "#2bb5c9", "#8c5a2b", "#8a9a1f", MUTED, "#f07b3f", INK)


def series_colour(number: int) -> str:
    """Return the colour of a plot's curve, by its number. The colours repeat."""
    return SERIES[number % len(SERIES)]


def polymorph_colours(count: int) -> list[str]:
    """Return a colour for each polymorph: red for the first, and blue for the last."""
    return [_RED, *_OTHER_POLYMORPHS[: max(count - 2, 0)], _BLUE][:count]
