import resource
from contextlib import contextmanager


def do(rig, operation, **arguments):
    return rig.operations.perform(operation, arguments, "anna")


async def order_texts(rig):
    return [order["text"] for order in (await do(rig, "status"))["orders"]]


@contextmanager
def full_disk():
    """The kernel refuses every byte that this process writes to a file."""
    before = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (0, before[1]))
    try:
        yield
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, before)
