"""Formulas on plain numbers, which both the checks of the settings and the kernels need."""
