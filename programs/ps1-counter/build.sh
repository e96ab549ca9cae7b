#!/bin/sh
# Rebuilds counter.elf and counter.exe (a PS-EXE) beside this script.
# Needs the Debian package gcc-mipsel-linux-gnu, which conflicts with gcc-multilib.
set -eu
cd -P "$(dirname "$0")"
mipsel-linux-gnu-gcc -march=r3000 -mabi=32 -mfp32 -msoft-float -mno-abicalls \
    -fno-pic -no-pie -G0 -Og -g -fdebug-prefix-map="$PWD"=. -Wall -ffreestanding \
    -fno-toplevel-reorder -fno-zero-initialized-in-bss -nostdlib -static \
    -Wl,--build-id=none -Wl,-n -Wl,--no-warn-rwx-segments -T link.ld \
    -o counter.elf start.S counter.c
mipsel-linux-gnu-objcopy -O binary counter.elf counter.exe
# Only the PS-EXE has the header: loading the ELF must not write it to the kernel's RAM.
mipsel-linux-gnu-objcopy -R .exehdr counter.elf 2>/dev/null
chmod -x counter.elf counter.exe
