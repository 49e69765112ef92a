"""The folder in which the tools work, which each build has to itself."""

from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from pidfpga.common.cache import exclusive
from pidfpga.common.errors import InputError

# Holds the name of the build that works in the folder.
_CLAIM = ".pidfpga-build"


@contextmanager
def work_folder(folder: Path, name: str) -> Iterator[Path]:
    """Hold a folder for the tools of the build `name`. Builds of one name take turns.

    It is `folder`/work; or `folder`/work-`name`, if the first is another build's or the user's.
    """
    choices = [folder / "work", folder / f"work-{name}"]
    work = next((each for each in choices if _claim(each, name)), None)
    if work is None:
        raise InputError(
            f"The tools need {choices[0]} or {choices[1]} to work in, and both hold other files. "
            "Choose another folder or name."
        )
    with exclusive(str(work.resolve())):
        yield work


def _claim(work: Path, name: str) -> bool:
    """Mark `work` as the folder of the build `name` if it is free, and say whether it is now so."""
    if work.exists() and not work.is_dir():
        return False
    work.mkdir(parents=True, exist_ok=True)
    claim = work / _CLAIM
    with exclusive(str(claim.resolve())):
        present = {path.name for path in work.iterdir()}
        # Earlier versions left no claim, but always these.
        if not present or {"top.il", "yosys.log"} <= present:
            with suppress(FileExistsError), claim.open("x", encoding="utf-8") as file:
                file.write(name)
        return claim.is_file() and claim.read_text(encoding="utf-8") == name
