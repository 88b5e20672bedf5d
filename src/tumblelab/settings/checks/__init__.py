"""Checks that involve several settings. Each names the key to change."""
