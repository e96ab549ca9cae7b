' The simulated Propeller 2's demo. Cog 0 stops at a BRK, then counts and echoes what is typed.
' Every other cog but 5 counts its own laps. Typing a cog's number makes that cog run a BRK.
' It is for the simulator only: it carries no debugger image and sets up neither clock nor UART.

RX_PIN = 63
TX_PIN = 62
DEBUG_LOCK = 0
PAUSE = 1000000                         ' 50 ms
STACKS = $10000                         ' 256 bytes for each cog

        org     0
_start: jmp     #\$10                   ' this much runs in cog 0's registers
        org     $14
        long    20000000                ' the clock frequency
        org     $3c
        long    DEBUG_LOCK
        org     $40
        hubset  ##$200000ff             ' debug every cog from its next start
        setq    ##STACKS
        coginit #$20, ##main

        org     $400
main:   mov     r0, #1
.start: cmp     r0, #5 wz               ' cog 5's save area lies on the debugger
        mov     r1, r0
        shl     r1, #8
        add     r1, ##STACKS
        mov     r2, r0
        or      r2, #$20
        setq    r1
  if_nz coginit r2, ##worker
        add     r0, #1
        cmp     r0, #8 wz
  if_nz jmp     #.start
        mov     r4, ##greeting
        calla   #\print
        brk     #1
.loop:  calla   #\tick
        calla   #\listen
        calla   #\rest
        jmp     #.loop

tick:   rdlong  r0, ##counter
        mov     r1, #1
        calla   #\add
        wrlong  r31, ##counter
        test    r31, #31 wz
  if_nz reta
        mov     r4, ##ticked
        calla   #\print
        reta

add:    mov     r31, r0
        add     r31, r1
        reta

worker: cogid   r8
        shl     r8, #2
        add     r8, ##laps
.loop:  calla   #\lap
        calla   #\rest
        jmp     #.loop

lap:    rdlong  r0, r8
        mov     r1, #1
        calla   #\add
        wrlong  r31, r8
        reta

' Waits, and runs a BRK if this cog was asked to.
rest:   waitx   ##PAUSE
        cogid   r2
        add     r2, ##asked
        rdbyte  r3, r2 wz
  if_z  reta
        wrbyte  #0, r2
        brk     #2
        reta

' Takes the debugger's lock to read, so that it never steals a byte of a stopped cog's command.
listen: locktry #DEBUG_LOCK wc
  if_nc reta
        testp   #RX_PIN wc
  if_c  rdpin   r5, #RX_PIN
        lockrel #DEBUG_LOCK
  if_nc reta
        shr     r5, #24
        calla   #\put
        sub     r5, #48
        cmp     r5, #8 wc
  if_nc jmp     #listen
        add     r5, ##asked
        wrbyte  #1, r5
        jmp     #listen

print:  rdbyte  r5, r4 wz
  if_z  reta
        calla   #\put
        add     r4, #1
        jmp     #print

put:    locktry #DEBUG_LOCK wc
  if_nc jmp     #put
        wypin   r5, #TX_PIN
        lockrel #DEBUG_LOCK
        reta

counter:  long  0
laps:     long  0, 0, 0, 0, 0, 0, 0, 0
asked:    long  0, 0
greeting: text  "Propeller 2 demo. Resume cog 0, then type a cog's number to stop that cog.\r\n"
ticked:   text  "32 more ticks\r\n"
