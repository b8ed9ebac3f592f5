/* Preloaded into a server, this makes fdatasync obey files in its working directory:
 * while `hold` exists it creates `holding` and waits, and while `fail` exists it fails. */
#define _GNU_SOURCE
#include <errno.h>
#include <fcntl.h>
#include <sys/syscall.h>
#include <unistd.h>

int fdatasync(int fd) {
    if (access("hold", F_OK) == 0) close(creat("holding", 0600));
    while (access("hold", F_OK) == 0) usleep(1000);
    if (access("fail", F_OK) == 0) {
        errno = EIO;
        return -1;
    }
    return syscall(SYS_fdatasync, fd);
}
