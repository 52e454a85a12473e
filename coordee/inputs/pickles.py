"""Recognising a pickle, and saying how to convert it. Its opcodes are listed, and never run."""

import itertools
import pickletools
import zipfile
from contextlib import suppress
from io import BytesIO
from pathlib import Path

_OLD_TORCH_MAGIC = b"\x8a\x0a\x6c\xfc\x9c\x46"
_OLD_TORCH_PREAMBLE = 3  # pickles: the magic number, a version, and facts on the machine
_PLAIN = ".detach().resolve_conj().numpy()"


def how_to_convert(path: Path, head: bytes) -> str | None:
    """Return None for a file that is no pickle."""
    pickled = head[:1] == b"\x80" and head[1:2] in (b"\2", b"\3", b"\4", b"\5")
    if pickled and _OLD_TORCH_MAGIC in head[:24]:
        return _for_torch(path, _container(head, _OLD_TORCH_PREAMBLE))
    if head.startswith(b"PK"):
        with suppress(zipfile.BadZipFile), zipfile.ZipFile(path) as archive:
            for name in archive.namelist():
                if name.endswith("/data.pkl"):
                    with archive.open(name) as member:
                        return _for_torch(path, _container(member.read(len(head) + 256), 0))
    if pickled:
        return _advice("pickle", f"np.save({_beside(path, '.npy')}, the_array)")
    return None


def _container(start: bytes, pickles_before: int) -> type | None:
    """Return dict or list if the pickle holds one of them."""
    stream = BytesIO(start)
    with suppress(ValueError, StopIteration):
        for _ in range(pickles_before):
            list(pickletools.genops(stream))
        steps = ((opcode.name, argument) for opcode, argument, _ in pickletools.genops(stream))
        opcode, argument = next(itertools.dropwhile(lambda step: step[0] in ("PROTO", "FRAME"), steps))
        if opcode == "EMPTY_DICT" or str(argument).startswith("collections"):
            return dict
        if opcode in ("EMPTY_LIST", "MARK"):
            return list
    return None


def _for_torch(path: Path, container: type | None) -> str:
    load = f"torch.load({str(path)!r}, map_location='cpu', weights_only=True)"
    if container is dict:
        tensors = f"{{str(k): v{_PLAIN} for k, v in {load}.items() if hasattr(v, 'detach')}}"
        command = f"np.savez({_beside(path, '.npz')}, **{tensors})"
    elif container is list:
        command = f"np.savez({_beside(path, '.npz')}, *[v{_PLAIN} for v in {load} if hasattr(v, 'detach')])"
    else:
        command = f"np.save({_beside(path, '.npy')}, {load}{_PLAIN})"
    return _advice("torch.save file, which is a pickle", command)


def _beside(path: Path, suffix: str) -> str:
    return repr(str(path.with_name(f"{path.stem}-plain{suffix}")))


def _advice(kind: str, command: str) -> str:
    return f"this is a {kind}, and coordee never unpickles. In Python, convert it with: {command}"
