"""Text reads the same however it was saved."""

import os
from pathlib import Path

import pytest

from pidfpga.common.errors import InputError
from pidfpga.common.text import read_lines, read_text

TEXT = "Ts = 5 µs\nunit = °C\n"
WIDE = [f"utf-{bits}{order}" for bits in (16, 32) for order in ("", "-le", "-be")]


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "cp1252", *WIDE])
@pytest.mark.parametrize("ending", ["\n", "\r\n", "\r"])
def test_encodings(tmp_path: Path, encoding: str, ending: str) -> None:
    path = tmp_path / "a.txt"
    path.write_bytes((TEXT.replace("\n", ending) + "\x1a").encode(encoding))
    assert read_text(path, limit=path.stat().st_size) == TEXT
    assert list(read_lines(path)) == TEXT.splitlines(keepends=True)
    with pytest.raises(InputError, match="over the limit"):
        read_text(path, limit=path.stat().st_size - 1)


@pytest.mark.skipif(os.name != "posix", reason="needs /dev/fd")
def test_pipe() -> None:
    source, sink = os.pipe()
    with os.fdopen(source):
        with os.fdopen(sink, "wb") as writer:
            writer.write((TEXT * 50).encode("utf-16"))
        assert "".join(read_lines(Path(f"/dev/fd/{source}"))) == TEXT * 50


@pytest.mark.parametrize(
    ("name", "message"),
    [("none", "cannot be read"), (".", "folder"), ("xlsx", "not a text"), ("long", "65536")],
)
def test_refusals(tmp_path: Path, name: str, message: str) -> None:
    (tmp_path / "xlsx").write_bytes(b"PK\x03\x04\x14\x00\x06\x00")
    (tmp_path / "long").write_text("x" * 65537)
    with pytest.raises(InputError, match=message):
        list(read_lines(tmp_path / name))
