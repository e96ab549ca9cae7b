/* Each function builds its frame in another way. */
#include <stdarg.h>

#include "common.h"

NOINLINE int fill(volatile char *bytes, int length)
{
    bytes[0] = 1;
    bytes[length - 1] = 2;
    return length; /* FILL */
}

/* No single instruction can make room for this. */
NOINLINE int large(int value)
{
    volatile char buffer[40000];
    return fill(buffer, sizeof buffer) + value;
}

/* This needs a frame pointer. */
NOINLINE int growing(int length)
{
    volatile char *bytes = __builtin_alloca(length);
    return fill(bytes, length) + large(length);
}

NOINLINE int variadic(int count, ...)
{
    va_list list;
    va_start(list, count);
    int total = 0;
    while (count--)
        total += report(va_arg(list, int)); /* VARIADIC */
    va_end(list);
    return total;
}

/* An optimiser builds the frame only on the path that needs one. */
NOINLINE int early(int value)
{
    if (value == 0)
        return 7;
    int first = report(value);
    if (first > 2)
        return report(first) + 1;
    return report(first + value) + first; /* EARLY */
}

/* This needs every register that a callee must save. */
NOINLINE int crowded(int a, int b, int c, int d, int e, int f)
{
    int g = report(a + b), h = report(c + d), i = report(e + f), j = report(g + h);
    report(i + j); /* CROWDED */
    return a * b + c * d + e * f + g * h + i * j;
}

NOINLINE int choose(int which)
{
    switch (which) {
    case 0: return report(3) + 1;
    case 1: return report(sink) + 5;
    case 2: sink = 9; break;
    case 3: sink = early(1); /* CHOOSE */
        break;
    case 4: return 11;
    case 5: sink = which * 7; break;
    case 6: return report(8) * 3;
    }
    return report(which) - 1;
}

/* An optimiser turns the call into a jump. */
NOINLINE int forward(int value)
{
    sink = report(value);
    return early(value + 1);
}

NOINLINE int frames(int count)
{
    int total = growing(count * 8);
    total += variadic(count, 10, 20, 30);
    total += early(0) + early(1) + early(count);
    total += crowded(1, 2, 3, 4, 5, 6);
    total += choose(count) + choose(1) + choose(4);
    return total + forward(1);
}
