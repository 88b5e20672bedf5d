"""No-slip solids in the Stokes fluid: an image for a plane, and wall blobs for any other surface."""
