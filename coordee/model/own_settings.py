"""Users' copies of admm.py import this name from here."""

from coordee.settings.own import OwnSetting as OwnSetting
