"""The releases of Numba whose private parts we know. With any other, nothing of Numba is replaced."""

import numba

_TESTED_VERSIONS = ((0, 61), (0, 68))  # first and last


def is_tested_numba() -> bool:
    return _TESTED_VERSIONS[0] <= numba.version_info.short <= _TESTED_VERSIONS[1]
