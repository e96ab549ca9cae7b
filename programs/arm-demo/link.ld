/* Demon keeps the memory below 0x8000. */
ENTRY(_start)
SECTIONS
{
    . = 0x8000;
    .text : { *(.text.start) *(.text*) *(.rodata*) }
    .data : { *(.data*) }
    .bss : { *(.bss*) }
    stack_top = 0x10000;
}
