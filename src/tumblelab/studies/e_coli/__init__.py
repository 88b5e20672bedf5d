"""The preset e-coli, beside measurements of real cells."""
