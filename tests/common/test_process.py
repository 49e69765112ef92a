"""Starting other programs, and the lock that lets them take turns."""

import os
import sys
import time
from concurrent.futures import ThreadPoolExecutor

import pytest

from pidfpga.common import cache
from pidfpga.common.errors import CheckFailed, InputError
from pidfpga.common.process import find_program, run_to_end, running


def python(code):
    return [sys.executable, "-c", code]


def test_both_streams_and_the_status_come_back_and_there_is_no_input():
    code = "import os; os.write(1, b'a' + os.read(0, 9)); os.write(2, b'\\xff'); exit(3)"
    assert run_to_end(python(code)) == (3, "a\ufffd")


def test_a_program_is_looked_for_in_the_given_folder_first(tmp_path):
    (tmp_path / "sh").touch(0o755)
    assert find_program("sh", "", first_in=str(tmp_path)) == str(tmp_path / "sh")
    assert find_program("sh", "", first_in=str(tmp_path / "absent")) != str(tmp_path / "sh")
    with pytest.raises(InputError, match=r"^absent-tool is not installed\. Buy one\.$"):
        find_program("absent-tool", "Buy one.")


def test_a_program_that_cannot_start_is_told_from_a_missing_folder(tmp_path):
    script = tmp_path / "tool"
    script.write_text("#!/absent/python\n")
    script.chmod(0o755)
    with pytest.raises(InputError, match="tool cannot be started"):
        run_to_end([script])
    with pytest.raises(FileNotFoundError, match="absent"):
        run_to_end(python(""), folder=tmp_path / "absent")


def test_a_process_that_outlasts_its_time_is_stopped():
    with pytest.raises(TimeoutError):
        run_to_end(python("import time; time.sleep(600)"), timeout=0.1)


@pytest.mark.parametrize(("has_children", "status"), [(False, -9), (True, 7)])
def test_a_process_ends_with_its_block_and_may_clear_up_first(has_children, status):
    code = """
import signal, time
signal.signal(signal.SIGTERM, lambda *_: exit(7))
print(flush=True)
time.sleep(600)
"""
    with running(python(code), has_children=has_children) as process:
        process.stdout.readline()
    assert process.returncode == status


def test_threads_take_turns():
    inside = []

    def visit(number):
        with cache.exclusive(f"threads of {os.getpid()}"):
            inside.append(number)
            time.sleep(0.01)
            inside.append(number)

    with ThreadPoolExecutor(4) as pool:
        list(pool.map(visit, range(4)))
    assert inside[::2] == inside[1::2]


def test_a_lock_holds_against_another_process_until_that_dies(monkeypatch):
    monkeypatch.setattr(cache, "_LOCK_TIMEOUT_SECONDS", 0.1)
    key = f"a test of {os.getpid()}"
    code = f"""
import time
from pidfpga.common.cache import exclusive
with exclusive({key!r}):
    print(flush=True)
    time.sleep(600)
"""
    with running(python(code)) as holder:
        holder.stdout.readline()
        with pytest.raises(CheckFailed, match=f"busy with {key}"), cache.exclusive(key):
            pass
    with cache.exclusive(key):
        pass
