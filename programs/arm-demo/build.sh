#!/bin/sh
# Rebuilds demo.elf. Needs the Debian package gcc-arm-none-eabi.
set -eu
cd "$(dirname "$0")"
arm-none-eabi-gcc -march=armv4 -marm -O1 -g -fdebug-prefix-map="$PWD"=. -Wall -Wextra \
    -ffreestanding -nostdlib -Wl,--fix-v4bx -Wl,-n -Wl,--no-warn-rwx-segments -T link.ld \
    -o demo.elf start.S demo.c
chmod -x demo.elf
