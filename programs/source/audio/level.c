/* Another folder has a file of this name, with code on the same lines. */
#include "../common.h"

static int base = 30;

static NOINLINE int scale(int gain)
{
    return base++ * gain; /* AUDIO */
}

int audio_level(int gain)
{
    return scale(gain) + 1;
}
