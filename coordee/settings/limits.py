"""The size limits of a problem and a topology. Sizes are checked before anything is allocated."""

from coordee.common.errors import InputError

MAX_CELLS = 1024
MAX_SITES, MAX_LINKS = 4096, 16384  # of a backhaul topology
MAX_GRAPH_DEPTH = 64  # of the nesting in a topology file
MAX_USERS = 16384
MAX_ANTENNAS = 1024
MAX_USER_ANTENNAS = 64
MAX_ENTRIES = 2**25  # 512 MiB of complex doubles


def check_size(cells: int, users: int, *antennas_at_each_end: int) -> None:
    """Refuse a network that is empty or past the limits. The sizes are the shape of its channels."""
    *receiving, antennas = antennas_at_each_end
    user_antennas = receiving[0] if receiving else 1
    for name, count, limit in (
        ("cells", cells, MAX_CELLS),
        ("users", users, MAX_USERS),
        ("antennas", antennas, MAX_ANTENNAS),
        ("user antennas", user_antennas, MAX_USER_ANTENNAS),
    ):
        if count < 1:
            raise InputError(f"the network has no {name}")
        if count > limit:
            raise InputError(f"{count:,} {name} are past the limit of {limit:,}")
    check_entries(
        cells * users * user_antennas * max(antennas, user_antennas),
        f"{cells} cells x {users} users x {antennas} antennas",
    )


def check_graph_size(sites: int, links: int) -> None:
    if sites > MAX_SITES or links > MAX_LINKS:
        raise InputError(f"a wiring is limited to {MAX_SITES:,} sites and {MAX_LINKS:,} links")


def check_entries(entries: int, what: str) -> None:
    if entries > MAX_ENTRIES:
        raise InputError(f"{what}: {entries:,} entries are past the limit of {MAX_ENTRIES:,}")
