"""Multi-particle collision dynamics (MPCD) with the collision rule MPC-AT+a, in MPCD units.

The method follows the section on MPCD in Martin, Adhyapak and Stark, Soft Matter (2025), doi:10.1039/d5sm00371g:
ballistic streaming, a random grid shift, and no-slip surfaces by bounce-back with virtual particles.
"Cell" means a collision cell here, except for the `Cell` that is the bacterium. Start reading at `fluid`.
"""
