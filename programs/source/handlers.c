/* A Cortex-M thread under three nested exception handlers. */
#include "common.h"

#define ICSR (*(volatile unsigned *)0xe000ed04)
#define PRIORITIES ((volatile unsigned char *)0xe000ed14)
enum { CALL = 11, PENDING = 14, TICK = 15 };

volatile int sink;
volatile float real = 1.5f;

NOINLINE int report(int value)
{
    sink = value; /* REPORT */
    return value;
}

void on_fault(void)
{
    for (;;)
        sink++; /* FAULT */
}

void on_tick(void)
{
    int depth = report(3);
    sink = report(depth + 30); /* TICK */
}

/* Saving one register leaves a stack pointer that is no multiple of 8, so the CPU pads the next exception's frame. */
NOINLINE int raise(unsigned bit)
{
    ICSR = bit;
    __asm__ volatile("isb" ::: "r4", "memory");
    return bit >> 26;
}

void on_pending(void)
{
    int depth = report(2);
    sink = raise(1u << 26) + depth; /* PENDING */
}

void on_call(void)
{
    int depth = report(1);
    sink = raise(1u << 28) + depth; /* CALL */
}

NOINLINE int request(int number)
{
#ifdef __ARM_FP
    /* Once the FPU has been used, an exception's frame has room for its registers. */
    float kept = real * number;
    __asm__ volatile("svc 0" : "+r"(number), "+t"(kept) : : "memory");
    real = kept;
#else
    __asm__ volatile("svc 0" : "+r"(number) : : "memory");
#endif
    return number + 1;
}

NOINLINE void thread(void)
{
    for (int i = 0; i < 3; i++)
        sink = request(i + 40); /* THREAD */
    __builtin_trap(); /* TRAP */
}

int main(void)
{
    PRIORITIES[CALL] = 0xc0;
    PRIORITIES[PENDING] = 0x80;
    PRIORITIES[TICK] = 0x40;
#ifdef PROCESS_STACK
    /* The thread goes on with this stack, and handlers get another. */
    __asm__ volatile("mov r0, sp; msr psp, r0; movs r0, #2; msr control, r0; isb; msr msp, %0"
                     : : "r"(0x20008000) : "r0", "memory");
#endif
    thread();
    return 0;
}
