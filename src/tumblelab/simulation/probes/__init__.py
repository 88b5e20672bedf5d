"""Measurements that the settings can ask for, and that look into the fluid. None changes the simulation."""
