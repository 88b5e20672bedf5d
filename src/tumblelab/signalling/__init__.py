"""From the attractant to the motors: its fields, the pathway, and the motors' switching, on plain numbers and arrays.

Lengths are in a0, times in τ0 and concentrations in µM.
"""
