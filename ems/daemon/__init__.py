"""The running process: its loop, planning schedule, solver process and stored orders."""
