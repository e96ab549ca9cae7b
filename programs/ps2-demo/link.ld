ENTRY(_start)

PHDRS {
    text PT_LOAD FLAGS(5);
    data PT_LOAD FLAGS(6);
}

SECTIONS {
    . = 0x100000;
    .text : { *(.text*) } :text
    .rodata : { *(.rodata*) } :text
    /* dsedb refuses a program without this section, which gives it gp. */
    .reginfo : { *(.reginfo) } :text
    . = ALIGN(256);
    _gp = . + 0x7ff0;
    .data : { *(.data*) } :data
    .bss : { _bss_start = .; *(.bss*) *(COMMON) _bss_end = .; } :data
    /DISCARD/ : { *(.MIPS.abiflags) *(.pdr) *(.comment) *(.note*) *(.eh_frame) }
}
