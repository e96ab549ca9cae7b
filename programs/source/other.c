/* A second file, with its own `count` and its own copies of the header's functions. */
#include "common.h"

static int count = 222;

NOINLINE int report(int value)
{
    sink = value; /* REPORT */
    return value;
}

/* Nothing calls this, so the linker may discard it and leave its debug information at address 0. */
int unused(int value)
{
    int results[40];
    for (int i = 0; i < 40; i++)
        results[i] = report(value + i) + report(i) + report(value);
    return results[sink & 31];
}

NOINLINE int second(int step)
{
    count += step; /* SECOND */
    sink = count;
    return clamp(step + 200, 60); /* SECOND_RETURN */
}
