#!/bin/sh
# Rebuilds the four ELF files. Needs the Debian packages gcc-arm-none-eabi and gcc-mipsel-linux-gnu.
set -eu
cd -P "$(dirname "$0")"

build() {
    name=$1 base=$2
    shift 2
    "$@" -Og -g -fdebug-prefix-map="$PWD"=. -Wall -Wextra -ffreestanding -fno-toplevel-reorder -nostdlib -static \
        -Wl,--defsym=base="$base",--build-id=none,-n,--no-warn-rwx-segments,-T,link.ld -o "$name.elf" start.S counter.c
    chmod -x "$name.elf"
}

mips() {
    mipsel-linux-gnu-gcc -march=mips2 -mabi=32 -msoft-float -mno-abicalls -fno-pic -no-pie -G0 "$@"
}

build arm 0x8000 arm-none-eabi-gcc -march=armv5te -marm
build thumb 0x8000 arm-none-eabi-gcc -mcpu=cortex-m3 -mthumb
build mips 0x80010000 mips -EB
build mipsel 0x80010000 mips -EL
