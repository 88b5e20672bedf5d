"""Plots, as matplotlib figures. None touches pyplot's global state."""
