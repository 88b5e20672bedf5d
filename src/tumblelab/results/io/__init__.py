"""The versioned formats of an output folder."""
