"""Plots, drawn without pyplot and whatever backend the user has chosen."""

import os
import sys
from contextlib import suppress

# Matplotlib refuses to load if MPLBACKEND names a backend that is not installed, as a notebook's often is not.
if "matplotlib" not in sys.modules and (_backend := os.environ.pop("MPLBACKEND", None)):
    try:
        import matplotlib
    finally:
        os.environ["MPLBACKEND"] = _backend
    with suppress(ValueError):
        matplotlib.rcParams["backend"] = _backend
