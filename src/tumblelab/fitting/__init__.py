"""Searching settings until statistics of simulated events meet their targets."""
