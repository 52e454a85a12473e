"""The layouts in which channel simulators save their output."""

from coordee.inputs.stored import Stored

_SIONNA = "user,rx_ant,bs,antenna,time,subcarrier"
_UPLINK = "bs,antenna,user,rx_ant,time,subcarrier"  # the BS receives; reciprocity gives the downlink
_DEEPMIMO = "user,rx_ant,antenna,subcarrier"
# A simulator's layouts are distinguished by their number of axes, and then by whether --axes mentions time.
TOOLS = {
    "sionna": (f"draw,{_SIONNA}",),
    "sionna-uplink": (f"draw,{_UPLINK}",),
    "sionna-rt": (_SIONNA, f"reim,{_SIONNA}"),
    "sionna-rt-uplink": (_UPLINK, f"reim,{_UPLINK}"),
    "deepmimo": (f"bs,{_DEEPMIMO}", _DEEPMIMO, f"bs,{_DEEPMIMO},time", f"{_DEEPMIMO},time"),
    "quadriga": ("user,bs,rx_ant,antenna,carrier,snapshot",),
}
# What one step of each tool's time axis is.
_TIME_STEPS = {
    "sionna": "Sionna's steps are OFDM symbols: set slot_s to the resource grid's ofdm_symbol_duration",
    "sionna-rt": "Sionna RT's steps follow its sampling_frequency: set slot_s to 1/sampling_frequency",
    "deepmimo": "DeepMIMO's steps are scenes or Doppler times: set slot_s to the time between two of them",
    "quadriga": "QuaDRiGa's snapshots lie metres apart on a track: set slot_s to that spacing over the speed in m/s, "
    "or to the update_rate, which is in seconds, if you gave one",
}


def time_step(tool: str) -> str:
    return _TIME_STEPS[tool.removesuffix("-uplink")]


def axis_names_of(tool: str, stored: Stored, mentions_time: bool) -> list[str]:
    """Return the axis names of the simulator's layout that matches an array."""
    forms = [form.split(",") for form in TOOLS[tool]]
    if tool == "deepmimo" and stored.nested and stored.outer_axes == 3:  # dataset{scene}{bs}.user{u}.channel
        return ["time", *forms[0]]
    if tool == "deepmimo":
        # In MATLAB a missing axis is a dropped one, so the BS's axis is always there.
        forms = [form for form in forms if form[0] == "bs" or not stored.matlab]
        forms = [form for form in forms if "time" in form or not mentions_time]
    return next((form for form in forms if len(form) == len(stored.shape)), forms[0])


def other_reading(tool: str | None, names: tuple[str, ...]) -> str:
    """Return the reading of the same array in which BSs and users would change places."""
    if tool in ("sionna", "sionna-rt"):
        return f"If the BSs are the receivers, write {tool}-uplink in place of {tool}"
    if tool == "deepmimo" and len(names) == 5 and names[0] == "bs":
        return "If this is one BS's time series, add time or time=0 to --axes"
    return ""
