"""The former name of `suggested_parameters`."""

from tumblelab.tracks.suggested_parameters import suggested_parameters as levers

__all__ = ["levers"]
