"""Recognising a pickle without reading it, and saying how to convert it."""

import zipfile
from contextlib import suppress
from pathlib import Path

_OLD_TORCH_MAGIC = b"\x8a\x0a\x6c\xfc\x9c\x46"


def how_to_convert(path: Path, head: bytes) -> str | None:
    """Return instructions for converting a pickle, or None if the file is not one."""
    is_pickle = head[:1] == b"\x80" and head[1:2] in (b"\2", b"\3", b"\4", b"\5")
    is_torch = is_pickle and _OLD_TORCH_MAGIC in head[:24]
    if head.startswith(b"PK"):
        with suppress(zipfile.BadZipFile), zipfile.ZipFile(path) as archive:
            is_torch = any(name.endswith("/data.pkl") for name in archive.namelist())
    npy, npz = (repr(str(path.with_name(f"{path.stem}-plain{suffix}"))) for suffix in (".npy", ".npz"))
    advice = "and coordee never unpickles. In Python, convert it with:"
    if is_torch:  # it holds one tensor, or a dict or list of them
        return (
            f"this is a torch.save file, which is a pickle, {advice} "
            f"t = torch.load({str(path)!r}, map_location='cpu', weights_only=True); "
            f"plain = lambda v: v.detach().resolve_conj().numpy(); np.save({npy}, plain(t)) if hasattr(t, 'detach') "
            f"else np.savez({npz}, **{{str(k): plain(v) for k, v in (t.items() if isinstance(t, dict) "
            "else enumerate(t)) if hasattr(v, 'detach')})"
        )
    return f"this is a pickle, {advice} np.save({npy}, the_array)" if is_pickle else None
