#!/usr/bin/env python3
"""Assembles demo.s into demo.elf, with symbols and line numbers. It knows only what the demo uses."""

import ast
import re
import struct
from pathlib import Path

HERE = Path(__file__).parent
SOURCE = "demo.s"
ELF_MACHINE = 300

CONDITIONS = {"if_nc": 0x3, "if_nz": 0x5, "if_z": 0xA, "if_c": 0xC}
EFFECTS = {"wc": 1 << 20, "wz": 1 << 19}
BINARY = {"shr": 0x02, "shl": 0x03, "add": 0x08, "sub": 0x0C, "cmp": 0x10, "or": 0x2A, "mov": 0x30,
          "test": 0x3E, "rdpin": 0x54, "rdbyte": 0x56, "rdlong": 0x58, "wypin": 0x61, "wrbyte": 0x62,
          "wrlong": 0x63, "coginit": 0x67}
UNARY = {"hubset": 0x00, "cogid": 0x01, "locktry": 0x06, "lockrel": 0x07, "waitx": 0x1F, "setq": 0x28,
         "reta": 0x2E, "brk": 0x36, "testp": 0x40}
WIDE = {"jmp": 0x6C, "calla": 0x6E}
AUGS, AUGD = 0x78 << 21, 0x7C << 21
BIT_I, BIT_L = 1 << 18, 1 << 19
LINE = re.compile(r"""(?:([\w.]+):)?\s*(if_\w+)?\s*(\w+)?\s*(".*"|[^']*?)\s*(w[cz])?\s*(?:'.*)?""")


def encode(name, operands, address, value):
    """The words of one instruction, without condition and effects. A ## operand adds one in front."""
    if name in WIDE:
        absolute = operands[0].startswith("#\\")
        target = value(operands[0].lstrip("#\\"))
        return [WIDE[name] << 21 | (target if absolute else 1 << 20 | (target - address - 4) & 0xFFFFF)]
    if name in UNARY:
        word, fields = 0x6B << 21 | UNARY[name], [(9, BIT_I, AUGD)]
        operands = operands or ["#0"]
    else:
        word = BINARY[name] << 21 | (BIT_L if name == "rdpin" else 0)
        fields = [(9, BIT_L, AUGD), (0, BIT_I, AUGS)]
    prefixes = []
    for operand, (shift, immediate, augment) in zip(operands, fields, strict=True):
        number = value(operand.lstrip("#"))
        if operand.startswith("##"):
            prefixes.append(augment | number >> 9)
        elif number > 0x1FF:
            raise ValueError(f"{operand} needs ##")
        word |= (number & 0x1FF) << shift | (immediate if operand.startswith("#") else 0)
    return prefixes + [word]


def assemble(lines, known):
    """One pass. `known` holds the labels of the pass before, if there was one."""
    image, labels, rows, scope = bytearray(), {}, [], ""
    constants = {f"r{n}": 0x1D0 + n for n in range(32)}

    def value(text):
        if text[0] in "$0123456789":
            return int(text.replace("$", "0x"), 0)
        if text in constants:
            return constants[text]
        return known[scope + text if text[0] == "." else text] if known else 0

    for number, line in enumerate(lines, 1):
        if constant := re.match(r"(\w+) = (\S+)", line):
            constants[constant[1]] = value(constant[2])
            continue
        label, condition, name, rest, effect = LINE.fullmatch(line).groups()
        if label:
            scope = scope if label[0] == "." else label
            labels[scope + label if label[0] == "." else label] = len(image)
        operands = [operand.strip() for operand in rest.split(",") if operand]
        if name == "org":
            image += bytes(value(rest) - len(image))
        elif name == "text":
            image += ast.literal_eval(rest).encode() + b"\0"
        elif name == "long":
            image += b"".join(struct.pack("<I", value(operand)) for operand in operands)
        elif name:
            rows.append((len(image), number))
            words = encode(name, operands, len(image), value)
            words[-1] |= EFFECTS.get(effect, 0)
            image += b"".join(struct.pack("<I", CONDITIONS.get(condition, 0xF) << 28 | w) for w in words)
    return bytes(image), labels, rows


def sized(body):
    return struct.pack("<I", len(body)) + body


def dwarf(rows, end):
    """DWARF 4: one unit with a line table. Steps between lines fit one byte of LEB128."""
    name = SOURCE.encode() + b"\0"
    program, line = b"", 1
    for address, number in rows:
        assert number - line < 64
        program += b"\0\5\2" + struct.pack("<I", address) + bytes([3, number - line, 1])
        line = number
    program += b"\0\5\2" + struct.pack("<I", end) + b"\0\1\1"
    header = bytes([1, 1, 1, 0, 1, 10, 0, 1, 1, 1, 1, 0, 0, 0, 1, 0]) + name + bytes(4)
    return {
        ".debug_abbrev": bytes([1, 0x11, 0, 0x03, 0x08, 0x10, 0x17, 0x11, 0x01, 0x12, 0x06, 0, 0, 0]),
        ".debug_info": sized(struct.pack("<HIBB", 4, 0, 4, 1) + name + struct.pack("<III", 0, 0, end)),
        ".debug_line": sized(struct.pack("<H", 4) + sized(header) + program),
    }


def elf(image, labels, rows):
    public = [(name, address) for name, address in labels.items() if "." not in name]
    code_end = rows[-1][0] + 4
    debug = dwarf(rows, code_end)
    sections = [".text", ".strtab", ".symtab", *debug]
    strings = b"\0" + b"".join(name.encode() + b"\0" for name in sections + [name for name, _ in public])

    def string(name):
        return strings.index(b"\0" + name.encode() + b"\0") + 1

    symbols = bytes(16)
    for (name, address), (_, end) in zip(public, public[1:] + [("", len(image))]):
        kind = 0x12 if address < code_end else 0x11
        symbols += struct.pack("<IIIBBH", string(name), address, end - address, kind, 0, 1)
    # Content, type, flags, link, info and entry size.
    details = [(image, 1, 7, 0, 0, 0), (strings, 3, 0, 0, 0, 0), (symbols, 2, 0, 2, 1, 16)]
    details += [(content, 1, 0, 0, 0, 0) for content in debug.values()]
    start, body, table = 52 + 32, b"", bytes(40)
    for name, (content, kind, flags, link, info, size) in zip(sections, details):
        table += struct.pack("<10I", string(name), kind, flags, 0, start + len(body), len(content),
                             link, info, 1, size)
        body += content + bytes(-len(content) % 4)
    header = b"\x7fELF\1\1\1" + bytes(9) + struct.pack(
        "<HHIIIIIHHHHHH", 2, ELF_MACHINE, 1, 0, 52, start + len(body), 0, 52, 32, 1, 40, len(sections) + 1, 2)
    return header + struct.pack("<8I", 1, start, 0, 0, len(image), len(image), 7, 4) + body + table


if __name__ == "__main__":
    source = (HERE / SOURCE).read_text().splitlines()
    (HERE / "demo.elf").write_bytes(elf(*assemble(source, assemble(source, None)[1])))
