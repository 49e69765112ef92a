"""The register map as a C header, as SystemRDL and as a Markdown table."""

import re
from collections.abc import Iterator
from enum import IntFlag

from .map import Register, RegisterMap

_ACCESS = {
    "read": "Read only",
    "staged": "A write waits for COMMIT, and a read gives the value in use",
    "direct": "A write acts at once",
    "command": "Write only",
}


def _meaning(register: Register) -> str:
    """A user's unit could end a comment or a string, so only plain characters of it are kept."""
    form, scale = register.form, register.scale
    text = f"{register.meaning}. {form.bits} bit{'s' * (form.bits > 1)}{', signed' * form.signed}"
    if scale and (scale.lsb != 1 or scale.offset):
        value = f"(n + {scale.offset:.15g})" if scale.offset else "n"
        unit = re.sub(r"[^\w%°/ ^-]", "_", scale.unit)
        text += f"; n means {value} x {scale.lsb:.15g} {unit}".rstrip()
    return f"{text}. {_ACCESS[register.access]}."


def c_header(registers: RegisterMap, name: str) -> Iterator[str]:
    prefix = name.upper()
    yield f"/* The registers of {name}: byte offsets of 32-bit words, the lowest word first. */"
    yield from (f"#ifndef {prefix}_REGISTERS_H", f"#define {prefix}_REGISTERS_H")
    for register in registers.values():
        stem, scale = f"#define {prefix}_{register.name.upper()}", register.scale
        yield from ("", f"/* {_meaning(register)} */", f"{stem}_OFFSET {4 * register.address:#x}u")
        yield f"{stem}_BITS {register.form.bits}"
        if register.reset or register.access in ("staged", "direct"):
            for n, word in enumerate(register.to_words(int(register.reset))):
                yield f"{stem}_RESET{f'_{n}' * bool(n)} {word:#x}u"
        if scale:
            yield from (f"{stem}_LSB {scale.lsb!r}", f"{stem}_ZERO ({0.0 - scale.offset!r})")
        for member in register.names or ():
            yield f"{stem}_{member.name} {int(member)}u"
    if registers.capture_depth:
        yield from ("", f"#define {prefix}_CAPTURE_DEPTH {registers.capture_depth}")
        for signal, address in registers.captured.items():
            yield f"#define {prefix}_CAPTURED_{signal.upper()}_OFFSET {4 * address:#x}u"
    yield from ("", "#endif")


def system_rdl(registers: RegisterMap, name: str) -> Iterator[str]:
    """Identifiers are escaped, since some are keywords of SystemRDL."""
    rights = {"read": "sw = r; hw = w;", "command": "sw = w; hw = r;"}
    yield f"addrmap \\{name} {{"
    for register in registers.values():
        access = rights.get(register.access, "sw = rw; hw = r;")
        for n, word in enumerate(register.to_words(int(register.reset))):
            yield from ("  reg {", f'    desc = "{_meaning(register)}";')
            if register.names and issubclass(register.names, IntFlag):
                for bit, flag in enumerate(register.names):
                    yield f"    field {{ {access} }} \\{str(flag.name).lower()}[{bit}:{bit}] = 0;"
            else:
                # A signed value is extended to whole words.
                bits = 32 if register.form.signed else min(32, register.form.bits - 32 * n)
                if register.names:
                    members = " ".join(f"{each.name} = {each.value};" for each in register.names)
                    yield f"    enum choices {{ {members} }};"
                encoding = " encode = choices;" * bool(register.names)
                yield f"    field {{ {access}{encoding} }} value[{bits - 1}:0] = {word:#x};"
            yield f"  }} \\{register.name}{f'_{n}' * bool(n)} @ {4 * (register.address + n):#x};"
    for signal, address in registers.captured.items():
        memory = f"mementries = {registers.capture_depth}; memwidth = 32; sw = r;"
        yield f"  external mem {{ {memory} }} captured_{signal} @ {4 * address:#x};"
    yield "};"


def markdown(registers: RegisterMap, name: str) -> Iterator[str]:
    yield from (f"# The registers of `{name}`", "")
    yield from ("| Offset | Name | After reset | Meaning |", "|---|---|---|---|")
    for register in registers.values():
        names = ", ".join(f"{each.name} = {int(each)}" for each in register.names or ())
        meaning = f"{_meaning(register)} {names}".rstrip()
        yield (
            f"| {4 * register.address:#07x} | `{register.name}` | "
            f"{int(register.reset)} | {meaning} |"
        )
    for signal, address in registers.captured.items():
        meaning = f"{registers.capture_depth} captured values of {signal}, in a ring. Read only."
        yield f"| {4 * address:#07x} | `captured_{signal}` | | {meaning} |"
