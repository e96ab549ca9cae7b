/* What corners.c only declares. */
#include "../source/common.h"

struct hidden {
    int code;
} secret = { 77 };
int replaced = 2;
static int twin = 2;

NOINLINE int report(int value)
{
    sink = value;
    return sink;
}

int second(int step)
{
    return twin += step;
}
