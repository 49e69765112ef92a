"""A script stands in for the loader, with the messages of the real one."""

import pytest

from pidfpga.cli import main
from support import EXAMPLES

ICE40 = b"\xff\0\0\xff\x7e\xaa\x99\x7e"
WRITING = r"flash offset: 0x00000000\r\nwrite flash (8 (0x8) Bytes)\r\n"


@pytest.fixture
def program(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("PATH", str(tmp_path))
    (tmp_path / "pid.bin").write_bytes(ICE40)

    def run(script, *words):
        if script:
            (tmp_path / "openFPGALoader").write_text(f"#!/bin/sh\n{script}\n")
            (tmp_path / "openFPGALoader").chmod(0o755)
        return main(
            ["program", str(EXAMPLES / "motor.toml"), "-o", ".", *words]
        ), capsys.readouterr().err

    return run


def test_the_board_and_further_options_are_passed_on(program, tmp_path):
    assert program('echo "$@" > words', "--flash", "--", "--cable", "ft4232")[0] == 0
    expected = f"--board ice40_generic --write-flash --cable ft4232 {tmp_path / 'pid.bin'}\n"
    assert (tmp_path / "words").read_text() == expected


@pytest.mark.parametrize(
    ("message", "advice"),
    [
        ("unable to open ftdi device: -3 (device not found)", "USB cable"),
        ("unable to open ftdi device: -4 (usb_open() failed)", "udev rules"),
        ("unable to open ftdi device: -5 (unable to claim usb device)", "Another program"),
        ("DFU init failed with: No DFU compatible device found", "button held"),
        ("DFU init failed with: Fail to claim device", "could not be opened"),
        ("mismatch between target s idcode and bitstream idcode", "another FPGA"),
    ],
)
def test_a_common_failure_is_explained(message, advice, program):
    status, err = program(f"echo '{message}' >&2; exit 1")
    assert (status, message in err, advice in err) == (1, True, True)


@pytest.mark.parametrize(
    ("output", "advice"),
    [
        (r"Writing: [====] 100.00%%\nDone\nWait for CDONE FAIL", "did not start"),
        (r"Wait for CDONE\n\033[31mFail\033[0m", "did not start"),
        (r"Wait for CDONE: Fail", "did not start"),
        (r"Parse file FAIL", "old design"),
        (r"Error: block protection is set\nWait for CDONE DONE", "--unprotect-flash"),
        (r"Verification failed at 256\nWait for CDONE DONE", "old design"),
        (r"\rLoading: [==  ] 40.00%%download: failed 10 5\n\nFail", "broke off"),
        (r"Fails to send packet LIBUSB_ERROR_PIPE", "broke off"),
        (r"Loading: [====] 100.00%%\nDone\nError: dfuERROR state", "broke off"),
    ],
)
def test_a_failure_is_seen_though_the_loader_exits_with_0(output, advice, program):
    status, err = program(f"printf '{output}\\n'")
    assert (status, advice in err) == (1, True)


@pytest.mark.parametrize(
    "output",
    [
        r"Parse file DONE\nErasing: [====] 100.00%%\nDone\nWait for CDONE DONE",
        r"Open file rigs/Fail safe/pid.bin DONE\nWait for CDONE\nDone",
        r"Loading: [====] 100.00%%\nDone\nError: Fail to release interface",
    ],
)
def test_a_load_that_worked_is_a_success(output, program):
    assert program(f"printf '{output}\\n'")[0] == 0


def test_an_upduino_gets_its_cable(program, tmp_path):
    assert program('echo "$@" > words', "--board", "upduino")[0] == 0
    assert (tmp_path / "words").read_text().startswith("--board ice40_generic --cable ft232 ")


def test_a_bitstream_with_no_record_is_loaded_with_a_warning(program):
    status, err = program("exit 0")
    assert (status, "warning: pid.bin has no record" in err) == (0, True)


def test_a_missing_tool_and_a_wrong_bitstream_are_refused(program, tmp_path):
    assert "not installed" in program("")[1]
    assert "pidfpga build" in program("exit 0", "--board", "ulx3s")[1]
    (tmp_path / "pid.bit").write_bytes(b"\xff\0Part: LFE5U-25F-6CABGA381\0\xff\xff\xff\xbd\xb3")
    assert "not a bitstream for the LFE5U-85F" in program("exit 0", "--board", "ulx3s")[1]
    assert program("exit 0", "--board", "ulx3s-25f")[0] == 0


def test_a_board_with_no_known_programmer_is_refused_with_a_way_out(program, tmp_path):
    own = ("--board", "amaranth_boards.tinyfpga_bx:TinyFPGABXPlatform")
    status, err = program('echo "$@" > words', *own)
    assert (status, "`-- --board NAME`" in err, (tmp_path / "words").exists()) == (2, True, False)
    assert program("", *own, "--", "--board", "mine")[0] == 0
    assert (tmp_path / "words").read_text() == f"--board mine {tmp_path / 'pid.bin'}\n"


@pytest.fixture
def icesugar(program, tmp_path):
    def run(script, *words):
        (tmp_path / "icesprog").write_text(f"#!/bin/sh\n{script}\n")
        (tmp_path / "icesprog").chmod(0o755)
        return program("", "--board", "icesugar", *words)

    return run


def test_an_icesugar_is_loaded_by_icesprog_which_always_flashes(icesugar, tmp_path):
    script = f"""echo "$@" > words; printf '{WRITING}write 0x00010000\\r\\ndone\\n'"""
    assert icesugar(script, "--flash")[0] == 0
    assert (tmp_path / "words").read_text() == f"{tmp_path / 'pid.bin'}\n"


def test_without_icesprog_the_icesugars_drive_is_the_way_out(program):
    status, err = program("exit 0", "--board", "icesugar")
    assert (status, "icesprog is not installed" in err, "USB drive" in err) == (2, True, True)


@pytest.mark.parametrize(
    ("script", "advice"),
    [
        ("echo 'iCELink open fail!' >&2; exit 255", "udev rule"),
        (rf"printf '{WRITING} icelink_ram_write 0x3a failed.\ndone\n'", "old design"),
        ("echo 'usage: icesprog [OPTION] [FILE]'", "words after --"),
        (r"printf 'probe chip\ndone\n'", "old design"),
    ],
)
def test_icesprog_has_failed_unless_it_wrote_all_of_the_file(script, advice, icesugar):
    status, err = icesugar(script)
    assert (status, advice in err) == (1, True)
