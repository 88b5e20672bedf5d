"""Objects of a user's script that push the cell, reverse its motors and measure it."""
