/* build.sh gives `base`. Data has its own page, as an emulator is slow to write beside code. */
ENTRY(_start)
SECTIONS
{
    . = base;
    .text : { *(.text.start) *(.text*) *(.rodata*) }
    .data ALIGN(0x1000) : { *(.data*) *(.bss*) }
    stack_top = base + 0x8000;
    /DISCARD/ : { *(.MIPS.abiflags) *(.reginfo) *(.note*) *(.comment) *(.pdr) }
}
