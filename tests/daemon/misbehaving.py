"""A stand-in for the solver, for a child process. The request says what it is to do."""

import os
import signal

from ems.errors import InputError
from ems.planning.plan import Plan


def solve(request):
    if request.act == "hang":
        request.pid_file.write_text(str(os.getpid()))
        sum(range(10**15))  # never lets go of the interpreter's lock
    if request.act == "crash":
        os.kill(os.getpid(), signal.SIGKILL)
    if request.act == "refuse":
        raise InputError("bad strategy")
    if request.act == "raise":
        raise KeyError("oops")
    os.write(1, b"chatter from a library\n")
    plan = object.__new__(Plan)
    object.__setattr__(plan, "message", str(os.getpid()))
    return plan
