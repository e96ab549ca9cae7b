/* Sets up a stack and calls main, on ARM, Thumb or MIPS. */
        .section .text.start, "ax"
        .global _start
        .type   _start, %function
#ifdef __mips__
_start: la      $sp, stack_top
        jal     main
#else
        .syntax unified
_start: ldr     r0, =stack_top
        mov     sp, r0
        bl      main
#endif
        .size   _start, . - _start
