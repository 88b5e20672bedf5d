"""How cells spread, drift, circle and stay at walls, from plain arrays of positions: filmed or simulated."""
