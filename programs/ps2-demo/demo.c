/* The program that the simulated PS2 runs at power-on: something to stop, step and watch. */

#include "system.h"

enum { TICK_MS = 50, TICKS_PER_SECOND = 1000 / TICK_MS };

struct point {
    int x;
    int y;
};

int counter;
int total;
struct point ball = { 320, 224 };
const char greeting[] = "Hello from the simulated PS2 — こんにちは\n";

/* A GIF tag for one packed sprite, then its colour and corner twice. */
static unsigned sprite[5][4] = {
    { 0x8002, 0x20034000, 0x51, 0 },
    { 255, 255, 255, 128 },
    { 0, 0, 0, 0 },
    { 255, 255, 255, 128 },
    { 0, 0, 0, 0 },
};

static char output[128];
static int output_length;
static char typed[128];
static int typed_length;

static int length_of(const char *text)
{
    int length = 0;
    while (text[length])
        length++;
    return length;
}

static int equal(const char *a, const char *b)
{
    while (*a && *a == *b)
        a++, b++;
    return *a == *b;
}

static int parse_number(const char *text)
{
    int number = 0;
    while (*text >= '0' && *text <= '9')
        number = number * 10 + *text++ - '0';
    return number;
}

/* Lines go out whole, so that they cost one packet each. */
static void put(char c)
{
    output[output_length++] = c;
    if (c == '\n' || output_length == sizeof output) {
        sys_write(TERMINAL, output, output_length);
        output_length = 0;
    }
}

static void print(const char *text)
{
    while (*text)
        put(*text++);
}

static void print_number(unsigned number)
{
    if (number >= 10)
        print_number(number / 10);
    put('0' + number % 10);
}

int add(int a, int b)
{
    int sum = a + b;
    return sum;
}

void draw(struct point *at)
{
    sprite[2][0] = at->x * 16;
    sprite[2][1] = at->y * 16;
    sprite[4][0] = (at->x + 8) * 16;
    sprite[4][1] = (at->y + 8) * 16;
    sys_kick(sprite, sizeof sprite);
}

void tick(void)
{
    counter = add(counter, 1);
    total = add(total, counter);
    ball.x = (ball.x + 4) % 640;
    draw(&ball);
    if (counter % TICKS_PER_SECOND == 0) {
        print("tick ");
        print_number(counter);
        print("\n");
    }
}

static void echo_lines(void)
{
    unsigned char key;
    while (sys_read(KEYBOARD, (char *)&key, 1) == 1) {
        if ((key == '\n' || key == '\r') && typed_length > 0) {
            typed[typed_length] = 0;
            typed_length = 0;
            print("you typed: ");
            print(typed);
            print("\n");
        } else if (key >= ' ' && key != 0x7f && typed_length < (int)sizeof typed - 1) {
            typed[typed_length++] = key;
        }
    }
}

static int fail(const char *verb, const char *path, int error)
{
    print("cannot ");
    print(verb);
    print(" ");
    print(path);
    print(": error ");
    print_number(-error);
    print("\n");
    return 1;
}

static int cat(const char *path, int wait_for_key)
{
    char data[512];
    int length;
    int file = sys_open(path, O_READ);
    if (file < 0)
        return fail("open", path, file);
    if (wait_for_key) {
        print("holding ");
        print(path);
        print("\n");
        while (sys_read(KEYBOARD, data, 1) == 0)
            sys_sleep(TICK_MS);
    }
    while ((length = sys_read(file, data, sizeof data)) > 0)
        sys_write(TERMINAL, data, length);
    sys_close(file);
    return length < 0 ? fail("read", path, length) : 0;
}

static int save(const char *path, const char *text)
{
    int file = sys_open(path, O_WRITE | O_CREATE | O_TRUNCATE);
    if (file < 0)
        return fail("open", path, file);
    int written = sys_write(file, text, length_of(text));
    sys_close(file);
    if (written < 0)
        return fail("write", path, written);
    print("saved ");
    print(path);
    print("\n");
    return 0;
}

void crash(void)
{
    volatile int *volatile misaligned = (int *)1;
    *misaligned = 0;
}

int main(int argc, char **argv)
{
    print(greeting);
    for (int i = 1; i < argc; i++) {
        print("argument ");
        print_number(i);
        print(": ");
        print(argv[i]);
        print("\n");
    }

    if (argc == 3 && equal(argv[1], "exit"))
        return parse_number(argv[2]);
    if (argc == 2 && equal(argv[1], "crash"))
        crash();
    if (argc == 3 && equal(argv[1], "cat"))
        return cat(argv[2], 0);
    if (argc == 3 && equal(argv[1], "hold"))
        return cat(argv[2], 1);
    if (argc == 4 && equal(argv[1], "save"))
        return save(argv[2], argv[3]);

    for (;;) {
        tick();
        echo_lines();
        sys_sleep(TICK_MS);
    }
}
