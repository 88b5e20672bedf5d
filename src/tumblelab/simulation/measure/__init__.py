"""What is measured on a live cell: samples, and the tumbles and wall encounters in them."""
