/* build.sh gives `base`. Data has its own page, as an emulator is slow to write beside code. */
ENTRY(_start)
SECTIONS
{
    .vectors 0 : { KEEP(*(.vectors)) }
    . = base;
    .text : { KEEP(*(.text.start)) *(.text*) }
    .rodata : { *(.rodata*) }
    .eh_frame : { KEEP(*(.eh_frame)) }
    .ARM.extab : { *(.ARM.extab*) }
    .ARM.exidx : { *(.ARM.exidx*) }
    .data ALIGN(0x1000) : { *(.data*) *(.sdata*) *(.got) *(.sbss*) *(.bss*) *(COMMON) }
    /DISCARD/ : { *(.MIPS.abiflags) *(.reginfo) *(.note*) *(.comment) *(.pdr) *(.mdebug*) }
}
