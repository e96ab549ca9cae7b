/* The rarer corners of C's types, and of what an optimiser does to variables. */
#include "../source/common.h"

struct hidden;
struct message {
    int length;
    char text[];
};
struct fields {
    unsigned char low : 3;
    int across : 13;
    unsigned long long wide : 40;
} __attribute__((packed));
enum permission { NONE, SEE = 1, EDIT = 2, SHARE = 4, ALL = 7 };
enum count { ZERO, ONE, TWO, THREE, FOUR };

volatile int sink;
extern struct hidden secret;
extern char base[];
struct hidden *handle = &secret;
struct message message = { 2, "hi" };
struct fields fields = { 5, -1234, 0x123456789aULL };
enum permission permission = SEE | SHARE | 16;
enum count count = 6;
_Complex float wave = __builtin_complex(1.5f, -2.0f);
char escapes[] = "a\"\n\033\377é";
char unending[300] = { [0 ... 299] = 'x' };
long numbers[1200] = { 1, 2, 3 };
long long wide = -2;
const char *const volatile *qualified;
int (*(*table)[2])(const char *, ...);
__attribute__((weak)) int replaced = 1;
static int twin = 1;

NOINLINE int varying(int length)
{
    short row[length];
    for (int i = 0; i < length; i++)
        row[i] = i * i;
    report(row[1]); /* VARYING */
    return row[sink & 1];
}

/* Once the call is made, only the caller knows the argument. */
NOINLINE int forgetful(int given)
{
    report(given + 1);
    return report(0) + 1; /* FORGETFUL */
}

/* This jumps to `forgetful`, and its caller passed another number. */
NOINLINE int jumping(int given)
{
    return forgetful(given * 2);
}

/* Nothing tells afterwards which of these jumps was made. */
NOINLINE int branching(int given)
{
    if (sink)
        return jumping(given);
    return forgetful(given + 1);
}

static inline int through(const int *pointer)
{
    return report(*pointer) + 1; /* THROUGH */
}

NOINLINE int pointing(void)
{
    int target = 17;
    return through(&target) + 1;
}

int main(void)
{
    sink = varying(4) + twin++;
    sink = forgetful(41);
    sink = jumping(50);
    sink = branching(60);
    sink = pointing();
    for (;;)
        sink = second(sink);
}
