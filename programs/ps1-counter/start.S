/* PS-EXE header (2048 bytes) and entry point. */
        .set    noreorder

        .section .exehdr, "a"
        .ascii  "PS-X EXE"
        .word   0, 0
        .word   _start                  /* 10 first PC */
        .word   0                       /* 14 first GP */
        .word   _image_start            /* 18 load address */
        .word   _image_size             /* 1C bytes after the header */
        .word   0, 0, 0, 0              /* 20 data and bss: unused */
        .word   0x801FFFF0, 0           /* 30 stack base and offset */
        .org    0x800

        .section .text.start, "ax"
        .globl  _start
        .ent    _start
_start: li      $sp, 0x801FFFE0
        li      $t0, 0x401              /* the serial monitor only runs in interrupts */
        mtc0    $t0, $12
        jal     main
        nop
1:      b       1b
        nop
        .end    _start
