#include "system.h"

extern char _bss_start[], _bss_end[];

static int call(int number, int first, int second, int third)
{
    register int v0 __asm__("$2");
    register int v1 __asm__("$3") = number;
    register int a0 __asm__("$4") = first;
    register int a1 __asm__("$5") = second;
    register int a2 __asm__("$6") = third;
    __asm__ volatile("syscall" : "=r"(v0) : "r"(v1), "r"(a0), "r"(a1), "r"(a2) : "memory");
    return v0;
}

int sys_write(int file, const char *data, int length)
{
    return call(0x100, file, (int)data, length);
}

int sys_read(int file, char *data, int length)
{
    return call(0x101, file, (int)data, length);
}

int sys_open(const char *path, int flags)
{
    return call(0x102, (int)path, flags, 0);
}

int sys_close(int file)
{
    return call(0x103, file, 0, 0);
}

void sys_sleep(int milliseconds)
{
    call(0x105, milliseconds, 0, 0);
}

void sys_kick(const void *packet, int length)
{
    call(0x106, (int)packet, length, 0);
}

void _start(int argc, char **argv)
{
    /* dsedb loads only the bytes that are in the file. */
    for (char *byte = _bss_start; byte < _bss_end; byte++)
        *byte = 0;
    call(4, main(argc, argv), 0, 0);
}
