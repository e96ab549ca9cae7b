/* Another folder has a file of this name, with code on the same lines. */
#include "../common.h"

static int base = 60;

static NOINLINE int scale(int gain)
{
    return base++ * gain; /* VIDEO */
}

int video_level(int gain)
{
    return scale(gain) + 1;
}
