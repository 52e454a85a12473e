"""Node addresses. BS j has the address j."""

CONTROLLER = -1


def label(node: int) -> str:
    """Return the name used in files and settings."""
    return "controller" if node == CONTROLLER else f"bs{node}"


def address(text: str) -> int:
    """Return the address of the node with this label, such as 0 for `bs0`."""
    return CONTROLLER if text == "controller" else int(text.removeprefix("bs"))


def prose(node: int) -> str:
    """Return the name used in sentences."""
    return "the controller" if node == CONTROLLER else f"BS {node}"


def rank_of(node: int, ranks: int) -> int:
    """Put the controller on rank 0 and BS j on rank j + 1, wrapping round when ranks are few."""
    return (node + 1) % ranks
