"""The names that `coordee` exports for writing a scheme. docs/reference/node-interface.md describes them."""

# ruff: noqa: F401
from coordee.backhaul.addresses import CONTROLLER
from coordee.backhaul.fields import Field
from coordee.backhaul.quantiser import LogScale
from coordee.backhaul.ranges import Quantisers
from coordee.model.beamforming import received
from coordee.model.cell import Cell
from coordee.model.pricing import prices_of, respond, total_power_w
from coordee.model.qos import FloorRegulator
from coordee.model.starts import highest_prices, informed_start
from coordee.runtime.budget import RoundCost
from coordee.runtime.codec import Message
from coordee.runtime.node import Controller, Network, Program, Station
from coordee.runtime.plan import InTime
from coordee.runtime.scheme import LINK_EFFECTS, About, Accepts, Programs, Scheme
from coordee.settings.options import Options
from coordee.settings.own import OwnSetting
