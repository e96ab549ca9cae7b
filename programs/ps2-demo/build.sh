#!/bin/sh
# Rebuilds demo.elf. Needs Debian's gcc-mipsel-linux-gnu.
set -eu
cd "$(dirname "$0")"
mipsel-linux-gnu-gcc -march=mips2 -mabi=32 -msoft-float -mno-abicalls -fno-pic -G0 \
    -O0 -g -gdwarf-4 -fdebug-prefix-map="$PWD"=. -Wall -Wextra -Werror \
    -ffreestanding -fno-stack-protector -nostdlib -static -no-pie \
    -Wl,-T,link.ld,--build-id=none,-z,max-page-size=16 -o demo.elf demo.c system.c
chmod -x demo.elf
