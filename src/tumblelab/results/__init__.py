"""An output folder: its versioned formats, and its contents as data."""
