#!/bin/sh
# Rebuilds the ELF files in elf/. Needs Debian 12's g++-mipsel-linux-gnu, gcc-arm-none-eabi, clang, lld and llvm, and its
# rustc-web and rust-web-src. RUSTC names another compiler. Rust's `core` is built once, into the folder that CORE names.
set -eu
cd -P "$(dirname "$0")"
work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT
: "${RUSTC:=rustc}" "${CORE:=$work}"
mkdir -p elf

# Sets the compiler, its options and the address of the code.
choose() {
    mips="-mabi=32 -mfp32 -mno-abicalls -fno-pic -G0"
    case $1 in
    mips*) base=0x80010000 ;;
    arm | thumb) base=0x8000 ;;
    *) base=${BASE-0x1000} ;;
    esac
    case $1-$2 in
    mips-gcc) cc="mipsel-linux-gnu-gcc -march=r3000 -msoft-float $mips -no-pie" ;;
    mipsfpu-gcc) cc="mipsel-linux-gnu-gcc -march=mips2 -mhard-float $mips -no-pie" ;;
    mips2-clang) cc="clang --target=mipsel-linux-gnu -march=mips2 -msoft-float $mips" ;;
    arm-gcc | thumb-gcc) cc="arm-none-eabi-gcc -march=armv4t -m$1" ;;
    arm-clang | thumb-clang) cc="clang --target=armv4t-none-eabi -m$1" ;;
    m3-gcc) cc="arm-none-eabi-gcc -mcpu=cortex-m3" ;;
    m3-clang) cc="clang --target=thumbv7m-none-eabi" ;;
    m7-gcc) cc="arm-none-eabi-gcc -mcpu=cortex-m7 -mfloat-abi=hard" ;;
    m7-clang) cc="clang --target=thumbv7em-none-eabihf -mcpu=cortex-m7" ;;
    esac
    case $2 in
    gcc) link="-Wl,--no-warn-rwx-segments" libraries=$([ $base = 0x80010000 ] || echo -lgcc) ;;
    clang) link="-fuse-ld=lld -Wno-unused-command-line-argument -fdebug-compilation-dir=/build/source" libraries= ;;
    esac
    cc="$cc $link -ffreestanding -nostdlib -static -fno-stack-protector -ffunction-sections -Wall"
}

# build PROGRAM CPU COMPILER VARIANT OPTIONS_AND_FILES...
build() {
    name=elf/$1-$2-$3-$4.elf
    choose "$2" "$3"
    shift 4
    $cc -O1 -c start/memory.c -o "$work/memory.o"
    $cc -c start/start.S -o "$work/start.o"
    $cc -fdebug-prefix-map="$PWD"=/build/source -fdebug-prefix-map="$(realpath -m "$($cc -print-file-name=include)")"=/include \
        -Wl,--defsym=base=$base,--build-id=none,-n,--gc-sections,-T,start/link.ld \
        -o "$name" "$work/start.o" "$@" "$work/memory.o" $libraries
    chmod -x "$name"
}

# rust CPU TARGET LEVEL DWARF_VERSION
rust() {
    library=$(realpath "$($RUSTC --print sysroot)/lib/rustlib/src/rust/library")
    rustc="env RUSTC_BOOTSTRAP=1 $RUSTC --target $2 --edition 2024 -g -Cpanic=abort -L $CORE/$2
        --remap-path-prefix $library=/rust --remap-path-prefix $PWD=/build/source"
    [ -e "$CORE/$2/libcore.rlib" ] || $rustc --crate-type rlib -Copt-level=2 --cap-lints allow --crate-name core \
        --out-dir "$CORE/$2" "$library/core/src/lib.rs"
    echo '#![feature(compiler_builtins)] #![compiler_builtins] #![no_std]' |
        $rustc --crate-type rlib --cap-lints allow --crate-name compiler_builtins --out-dir "$CORE/$2" -
    llvm-objcopy --strip-debug "$CORE/$2/libcore.rlib" "$work/core.a"
    $rustc -Copt-level="$3" -Cdwarf-version="$4" -Cdebug-assertions=off -Ccodegen-units=1 --emit obj -o "$work/enums.o" enums.rs
    build enums "$1" gcc "O$3" "$work/enums.o" "$work/core.a"
    mv "$name" "elf/enums-$1-rustc-O$3.elf"
}

c="main.c other.c frames.c audio/level.c video/level.c"
cpp="-std=c++20 -fno-exceptions -fno-rtti classes.cpp"

# Each compiler gets both versions of DWARF at both levels. GDB 13 cannot read LLVM's version 5 for MIPS.
while read -r cpu compiler plain optimised; do
    build c "$cpu" "$compiler" O0 -O0 -gdwarf-"$plain" $c
    build c "$cpu" "$compiler" O2 -O2 -gdwarf-"$optimised" $c
    case $cpu in mips* | arm)
        build classes "$cpu" "$compiler" O0 -O0 -gdwarf-"$optimised" $cpp
        build classes "$cpu" "$compiler" O2 -O2 -gdwarf-"$plain" $cpp
        ;;
    esac
done <<END
mips gcc 4 5
mips2 clang 4 4
arm gcc 5 4
arm clang 4 5
thumb gcc 4 5
thumb clang 5 4
m3 gcc 5 5
m3 clang 4 5
END

build floats mipsfpu gcc O2 -O2 -g floats.c
build floats m7 gcc O2 -O2 -g floats.c
build floats m7 clang O2 -O2 -g floats.c
build handlers m3 gcc O0 -O0 -g handlers.c
build handlers m7 gcc O2 -O2 -g handlers.c
build handlers m7 gcc psp -O2 -g -DPROCESS_STACK handlers.c
build crash mips gcc O0 -O0 -g crash.c
build crash mips gcc O2 -O2 -g crash.c
build crash arm gcc O2 -O2 -g crash.c
build loop mips gcc O0 -O0 -g loop.c
build loop mips gcc O2 -O2 -g loop.c
build reload mips gcc old -O0 -g -fno-toplevel-reorder -DOLD reload.c
build reload mips gcc new -O0 -g -fno-toplevel-reorder reload.c

# The debug information of a discarded function lies over real code here.
BASE=0x40 build c m3 gcc atzero -O2 -g $c
unset BASE

# These have other unwind tables than .debug_frame, or none.
build c mips gcc ehframe -O2 -g -fasynchronous-unwind-tables $c
build c arm gcc exidx -O2 -g -funwind-tables $c
llvm-objcopy -R .debug_frame elf/c-arm-gcc-exidx.elf
for cpu in mips arm thumb; do
    llvm-objcopy -R .debug_frame -R .eh_frame "elf/c-$cpu-gcc-O2.elf" "elf/c-$cpu-gcc-notables.elf"
done

rust mips mipsel-sony-psx 0 4
rust mips mipsel-sony-psx 2 4
rust m3 thumbv7m-none-eabi 0 5
rust m3 thumbv7m-none-eabi 2 5
