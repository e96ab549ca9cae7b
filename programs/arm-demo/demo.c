/* A demo for the Demon monitor. With no argument it counts, and prints about once a second.
 *
 *   exit N     ends with that code
 *   crash      runs an undefined instruction
 *   cat FILE   prints a file of the host; ":tt" echoes the console
 */

enum {
    WRITE_0 = 0x02,
    GET_ENV = 0x10,
    CLOCK = 0x61,
    OPEN = 0x66,
    CLOSE = 0x68,
    WRITE = 0x69,
    READ = 0x6a,
};

static inline __attribute__((always_inline)) int swi(int number, int a, int b, int c)
{
    register int r0 __asm__("r0") = a;
    register int r1 __asm__("r1") = b;
    register int r2 __asm__("r2") = c;
    __asm__ volatile("swi %3" : "+r"(r0), "+r"(r1), "+r"(r2) : "i"(number) : "lr", "cc", "memory");
    return r0;
}

volatile unsigned counter;

__attribute__((noipa)) unsigned add(unsigned a, unsigned b)
{
    return a + b;
}

__attribute__((noipa)) void tick(void)
{
    counter = add(counter, 1);
}

static void print(const char *text)
{
    swi(WRITE_0, (int)text, 0, 0);
}

static void print_counter(void)
{
    static char line[] = "counter 0x00000000\n";
    unsigned value = counter;
    for (int i = 17; i >= 10; i--, value >>= 4)
        line[i] = "0123456789abcdef"[value & 15];
    print(line);
}

static int cat(const char *name)
{
    static char buffer[2048];
    int file = swi(OPEN, (int)name, 0, 0);
    if (file < 0) {
        print("cannot open the file\n");
        return 1;
    }
    int console = swi(OPEN, (int)":tt", 4, 0);
    for (;;) {
        int length = sizeof buffer - swi(READ, file, (int)buffer, sizeof buffer);
        if (length <= 0 || length > (int)sizeof buffer)
            return swi(CLOSE, file, 0, 0);
        swi(WRITE, console, (int)buffer, length);
    }
}

static const char *next_word(const char *text)
{
    while (*text && *text++ != ' ') {
    }
    return text;
}

static int is_word(const char *text, const char *word)
{
    while (*word && *text == *word)
        text++, word++;
    return !*word && (!*text || *text == ' ');
}

int main(void)
{
    const char *command = next_word((const char *)swi(GET_ENV, 0, 0, 0));
    const char *argument = next_word(command);

    if (is_word(command, "exit")) {
        int code = 0;
        while (*argument >= '0' && *argument <= '9')
            code = code * 10 + *argument++ - '0';
        return code;
    }
    if (is_word(command, "crash"))
        __builtin_trap();
    if (is_word(command, "cat"))
        return cat(argument);

    print("ARM demo\n");
    for (unsigned printed = swi(CLOCK, 0, 0, 0);;) {
        tick();
        /* Asking the time crosses the serial line, so do it seldom. */
        for (volatile int wait = 0; wait < 250; wait++) {
        }
        unsigned now = swi(CLOCK, 0, 0, 0);
        if (now - printed >= 100) {
            printed = now;
            print_counter();
        }
    }
}
