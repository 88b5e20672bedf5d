"""Settings: validated once, at the edge, into frozen objects."""
