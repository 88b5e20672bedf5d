"""Colours, shared by every picture. Normal is red and curly-I blue, as in the paper."""

_NORMAL, _CURLY = "#d1453b", "#2563c9"
_BETWEEN = (
    "#e8a317",
    "#2a9d6f",
    "#7a4fb5",
    "#d667b0",
    "#2bb5c9",
    "#8c5a2b",
    "#8a9a1f",
    "#6b7785",
    "#f07b3f",
    "#1f2933",
)
BODY = "#b9c98f"
WALL, WALL_GRID, SHADOW = "#eceef1", "#d5d9df", "#c9cdd4"
WIRE, SOLID = "#8f99a6", "#a4adb9"
INK, MUTED, ACCENT = "#1f2933", "#6b7785", "#2563c9"
REVERSED_SPAN = "#e6ecf7"
SERIES = ("#2563c9", "#d1453b", "#2a9d6f", "#e8a317", "#7a4fb5", "#6b7785")


def polymorph_colours(count: int) -> list[str]:
    return [_NORMAL, *_BETWEEN[: max(count - 2, 0)], _CURLY][:count]
