"""Usage: timed.py STDOUT COMMAND... Prints exit status, wall and CPU seconds, and peak MiB.

Linux starts a child's peak memory from its parent's, so measured commands are started from this
bare interpreter. Its size, about 8 MiB, is the least that any command can show: import no more.
"""

import os
import sys
import time

if __name__ == "__main__":
    stdout, *command = sys.argv[1:]
    redirect = (os.POSIX_SPAWN_OPEN, 1, stdout, os.O_WRONLY | os.O_CREAT | os.O_TRUNC, 0o644)
    start = time.perf_counter()
    child = os.posix_spawnp(command[0], command, os.environ, file_actions=[redirect])
    _, status, usage = os.wait4(child, 0)
    wall_s = time.perf_counter() - start
    cpu_s = usage.ru_utime + usage.ru_stime
    print(os.waitstatus_to_exitcode(status), wall_s, cpu_s, usage.ru_maxrss / 1024)
