"""The files that settings name or come from: text, pictures of chips, and stored solids."""
