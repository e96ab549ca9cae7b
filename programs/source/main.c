/* C's types, scopes and calls. */
#include <stdbool.h>
#include <stdint.h>

#include "common.h"

enum state { IDLE, RUNNING = 5, DEAD = -1 };
enum access { READ = 1, WRITE = 2, EXECUTE = 4 };
typedef struct { short x, y, z; } vector;
typedef int (*operation)(int);

struct packed {
    unsigned small : 3;
    int negative : 5;
    unsigned middle : 12;
    int sign : 1;
    enum access access : 3;
    unsigned long long wide : 40;
};

union word {
    int integer;
    float real;
    unsigned char bytes[4];
};

struct node {
    struct node *next;
    int id;
    vector position;
    union {
        int health;
        unsigned fuel;
    };
    char name[8];
};

int factorial(int n);

volatile int sink;
static int count = 111;
int shadowed = 1;
struct packed packed = { 5, -7, 3000, -1, EXECUTE, 0x123456789aULL };
union word word = { .real = 1.5f };
struct node tail = { 0, 2, { 4, 5, 6 }, { 7 }, "two" };
struct node head = { &tail, 1, { -1, 2, 3 }, { 100 }, "one" };
struct node ring = { &ring, 3, { 0, 0, 0 }, { 1 }, "ring" };
int grid[2][3] = { { 1, 2, 3 }, { 4, 5, 6 } };
int (*row)[3] = &grid[1];
enum state state = DEAD;
enum state strange = (enum state)9;
enum access access = READ | EXECUTE;
long long big = -1234567890123LL;
uint64_t biggest = UINT64_MAX;
int8_t tiny = -5;
uint8_t octet = 200;
bool ready = true;
float small = 1e-30f, huge = 3e38f;
double precise = 3.25;
const char *message = "hello";
const char *names[3] = { "ann", "bob", 0 };
const int limit = 42;
void *anything = &head;
operation chosen = factorial;
operation operations[2] = { report, second };

NOINLINE int factorial(int n)
{
    if (n <= 1)
        return report(n) + 0 * sink; /* FACTORIAL_BASE */
    int below = factorial(n - 1); /* FACTORIAL_CALL */
    sink = below; /* FACTORIAL_AFTER */
    return below * n;
}

NOINLINE int arguments(int first, long long wide, vector by_value, char letter, float real)
{
    static int calls = 40;
    int local[4] = { first, first + 1, first + 2, first + 3 };
    union word bits = { .real = real };
    calls++;
    report(local[first & 3]); /* ARGUMENTS */
    return first + (int)wide + by_value.y + letter + local[sink & 3] + calls + bits.integer;
}

NOINLINE int scopes(int shadowed)
{
    int total = shadowed;
    report(total); /* SCOPE_OUTER */
    {
        int shadowed = total + 10;
        int count = report(shadowed);
        for (int i = 0; i < 2; i++) {
            int shadowed = i + 100;
            total += report(shadowed + count); /* SCOPE_INNER */
        }
        total += report(shadowed); /* SCOPE_MIDDLE */
    }
    return total + shadowed;
}

NOINLINE int inlining(int value)
{
    int tripled = value * 3;
    sink = tripled; /* INLINING */
    int first = clamp(value + 100, 50);
    int then = doubled(first + tripled);
    return first + then + tripled; /* INLINING_END */
}

NOINLINE int walk(const struct node *list, vector *sum)
{
    int length = 0;
    for (const struct node *each = list; each; each = each->next) {
        sum->x += each->position.x; /* WALK */
        sum->y += each->position.y;
        length++;
    }
    return length;
}

/* An optimiser keeps the members of this structure in separate registers. */
NOINLINE int pieces(int seed)
{
    struct { int low, high; } pair = { report(seed), report(seed + 1) };
    long long wide = ((long long)pair.high << 32) | 7;
    const int constant = 12;
    report(pair.low); /* PIECES */
    report(pair.high + constant);
    return pair.low + (int)(wide >> 32);
}

NOINLINE vector make(short x)
{
    vector made = { x, (short)(x + 1), (short)(x + 2) };
    return made; /* MAKE */
}

int main(void)
{
    for (int i = 0; i < 3; i++) { /* LOOP */
        vector v = make(7);
        count += i;
        sink = arguments(i + 10, 0x100000002LL, v, 'x', 2.5f); /* CALL_ARGUMENTS */
        sink = scopes(i + 5);
        sink = inlining(i + 1);
        sink = second(i + 2);
        sink = walk(&head, &v);
        sink = pieces(20);
        sink = audio_level(2) + video_level(3);
        sink = frames(3);
        sink = chosen(4) + count; /* CALL_FACTORIAL */
    }
    for (;;)
        sink++; /* END */
}
