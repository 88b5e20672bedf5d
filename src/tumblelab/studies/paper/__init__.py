"""The paper's cell: its figures and numbers beside ours, and variants of it."""
