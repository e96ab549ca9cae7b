/* Sets up a stack and calls main, on a PlayStation, an ARM or a Cortex-M. */
#ifdef __mips__
        .set    noreorder
        .section .text.start, "ax"
        .globl  _start
        .type   _start, @function
_start: li      $sp, 0x801FFFE0
#ifdef __mips_hard_float
        li      $t0, 0x20000000         /* The FPU is on. */
#else
        li      $t0, 0x401              /* Interrupts are on, as a serial monitor needs them. */
#endif
        mtc0    $t0, $12
        jal     main
        nop
1:      b       1b
        nop

#elif __ARM_ARCH_PROFILE == 'M'
        .syntax unified
        .section .vectors, "a"
        .word   0x20010000, _start, 0, on_fault, 0, 0, 0, 0, 0, 0, 0, on_call, 0, 0, on_pending, on_tick
        .weak   on_fault, on_call, on_pending, on_tick

        .section .text.start, "ax"
        .global _start
        .type   _start, %function
_start: ldr     r0, =0x20010000
        mov     sp, r0
#ifdef __ARM_FP
        ldr     r0, =0xe000ed88         /* CPACR: the FPU is on. */
        mov     r1, #0xf00000
        str     r1, [r0]
        isb
#endif
        bl      main
1:      b       1b

#else
        .arm
        .section .text.start, "ax"
        .global _start
        .type   _start, %function
_start: ldr     sp, =0x70000
        ldr     r0, =main
        mov     lr, pc
        bx      r0
1:      b       1b
#endif
        .size   _start, . - _start
