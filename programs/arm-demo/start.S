@ Sets up a stack, and hands main's result to the monitor as the exit code.
        .section .text.start, "ax"
        .global _start
        .type   _start, %function
_start: ldr     sp, =stack_top
        bl      main
1:      swi     0x11
        b       1b
        .size   _start, . - _start
