/* The system calls of the simulated PS2. A negative result is an error number. */

enum { KEYBOARD = 0, TERMINAL = 1 };
enum { O_READ = 1, O_WRITE = 2, O_CREATE = 0x200, O_TRUNCATE = 0x400 };

int sys_write(int file, const char *data, int length);
/* Does not wait for the keyboard: gives 0 if nothing was typed. */
int sys_read(int file, char *data, int length);
int sys_open(const char *path, int flags);
int sys_close(int file);
void sys_sleep(int milliseconds);
/* Hands a GIF packet to VU1, which kicks it to the GS. */
void sys_kick(const void *packet, int length);

int main(int argc, char **argv);
