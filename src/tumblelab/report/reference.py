"""Measurements by others that tumblelab's results are held against."""

import numpy as np

# H. C. Berg and D. A. Brown, Nature 239, 500 (1972), Fig. 3: changes of direction between runs.
# The counts are model-digitised from an image of the figure, to about ±2 each.
BERG_BROWN_COUNTS = np.array([20, 55, 72, 121, 142, 140, 136, 94, 90, 58, 53, 55, 41, 41, 19, 12, 11, 4])
BERG_BROWN_EDGES = np.arange(0, 181, 10)
