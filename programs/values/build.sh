#!/bin/sh
# Rebuilds the ELF files, which have the forms of DWARF that those in ../source lack.
# Needs Debian 12's gcc-arm-none-eabi, clang and lld.
set -eu
cd -P "$(dirname "$0")"
programs=$(dirname "$PWD")
work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT

# build NAME COMPILER OPTIONS_AND_FILES...
build() {
    name=$1.elf
    shift
    "$@" -ffreestanding -nostdlib -static -fno-stack-protector -fdebug-prefix-map="$programs"=/build \
        -Wl,--defsym=base=0x8000,--build-id=none,-n,-T,../source/start/link.ld -o "$name"
    chmod -x "$name"
}

gcc="arm-none-eabi-gcc -march=armv4t -marm -Wl,--no-warn-rwx-segments ../source/start/start.S"
clang="clang -fuse-ld=lld -fdebug-compilation-dir=/build/values"
c="corners.c hidden.c"
cpp="-std=c++20 -fno-exceptions -fno-rtti -fdebug-types-section ../source/classes.cpp"

arm-none-eabi-gcc -march=armv4t -O1 -ffreestanding -c ../source/start/memory.c -o "$work/memory.o"
build corners-arm-gcc-O2 $gcc -O2 -g $c
build corners-arm-gcc-lto $gcc -O2 -g -flto $c
build corners-arm-gcc-dwarf2 $gcc -O0 -gdwarf-2 -gstrict-dwarf $c
build corners-armeb-gcc-dwarf3 $gcc -O0 -gdwarf-3 -mbig-endian $c
build corners-arm-clang-O0 $clang --target=armv4t-none-eabi ../source/start/start.S -O0 -g $c
build corners-aarch64-clang-O0 $clang --target=aarch64-none-elf -Wl,-e,main -O0 -g -gdwarf64 $c
build traps-arm-gcc-O2 $gcc -O2 -g traps.c
build classes-arm-gcc-types4 $gcc -O0 -gdwarf-4 $cpp "$work/memory.o"
build classes-arm-clang-types5 $clang --target=armv4t-none-eabi ../source/start/start.S -O0 -gdwarf-5 $cpp "$work/memory.o"
