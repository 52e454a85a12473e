"""Users' copies of admm.py import this name from here."""

from coordee.settings.options import Options as Options
