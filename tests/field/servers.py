"""Servers on loopback: pymodbus, and bare sockets that can misbehave."""

import asyncio
import struct
from contextlib import asynccontextmanager, suppress
from dataclasses import dataclass

from pymodbus.server import ModbusTcpServer
from pymodbus.simulator import DataType, SimData, SimDevice


@asynccontextmanager
async def pymodbus_server(holding=(0,), input=(0,), coil=(False,), discrete=(False,), unit=1):
    """Each table begins at address 0."""
    tables = (
        *([SimData(0, values=list(bits), datatype=DataType.BITS)] for bits in (coil, discrete)),
        *([SimData(0, values=list(r), datatype=DataType.REGISTERS)] for r in (holding, input)),
    )
    server = ModbusTcpServer(SimDevice(unit, tables), address=("127.0.0.1", 0))
    await server.serve_forever(background=True)
    server.port = server.transport.sockets[0].getsockname()[1]
    server.endpoint = f"modbus://127.0.0.1:{server.port}"
    try:
        yield server
    finally:
        await server.shutdown()


class Listener:
    """Calls `serve` for each socket."""

    def __init__(self, port=0):
        self.port = port
        self.accepted = 0
        self.sockets = {}

    async def __aenter__(self):
        self._server = await asyncio.start_server(self._accept, "127.0.0.1", self.port)
        self.port = self._server.sockets[0].getsockname()[1]
        return self

    async def __aexit__(self, *_):
        self._server.close()
        await self.drop_sockets()

    async def drop_sockets(self):
        tasks = list(self.sockets)
        for task in tasks:
            task.cancel()
        await asyncio.gather(*tasks)

    async def _accept(self, reader, writer):
        self.accepted += 1
        self.sockets[asyncio.current_task()] = writer
        with suppress(asyncio.IncompleteReadError, ConnectionError, asyncio.CancelledError):
            await self.serve(reader, writer)
        writer.close()
        del self.sockets[asyncio.current_task()]


@dataclass(frozen=True)
class Request:
    unit: int
    function: int
    address: int
    count: int
    values: tuple = ()


class BareModbus(Listener):
    """One table of registers. `script(request)` may return the reply's PDU, or wait, or raise."""

    def __init__(self, registers, port=0, *, transaction_id=None):
        super().__init__(port)
        self.registers = dict(registers)
        self.requests = []
        self.script = None
        self._transaction_id = transaction_id

    @property
    def endpoint(self):
        return f"modbus://127.0.0.1:{self.port}"

    @property
    def reads(self):
        return [(r.address, r.count) for r in self.requests if not r.values]

    @property
    def writes(self):
        return [(r.address, *r.values) for r in self.requests if r.values]

    async def serve(self, reader, writer):
        while True:
            header = await reader.readexactly(7)
            size, unit = struct.unpack(">HB", header[4:])
            pdu = await reader.readexactly(size - 1)
            function, address, count = struct.unpack(">BHH", pdu[:5])
            values = (count,) if function == 6 else struct.unpack(f">{len(pdu[6:]) // 2}H", pdu[6:])
            request = Request(unit, function, address, len(values) or count, values)
            self.requests.append(request)
            reply = (self.script and await self.script(request)) or self._answer(request, pdu)
            prefix = struct.pack(">HHB", 0, len(reply) + 1, unit)
            writer.write((self._transaction_id or header[:2]) + prefix + reply)

    def _answer(self, request, pdu):
        addresses = range(request.address, request.address + request.count)
        if any(address not in self.registers for address in addresses):
            return exception(request, 2)
        if request.values:
            self.registers.update(zip(addresses, request.values, strict=True))
            return pdu[:5]
        values = [self.registers[address] for address in addresses]
        return struct.pack(f">BB{len(values)}H", request.function, 2 * len(values), *values)


def exception(request, code):
    return bytes([request.function | 0x80, code])


async def silence(request):
    await asyncio.Event().wait()


class Gate:
    """A script that holds every reply back until it is opened."""

    def __init__(self):
        self.opened = asyncio.Event()

    async def __call__(self, request):
        await self.opened.wait()


class Cable(Listener):
    """Carries bytes to another loopback port, unless it is pulled."""

    def __init__(self, far_port):
        super().__init__()
        self.far_port = far_port
        self.pulled = False
        self.carried = []

    @property
    def endpoint(self):
        return f"opc.tcp://127.0.0.1:{self.port}"

    async def serve(self, reader, writer):
        far_reader, far_writer = await asyncio.open_connection("127.0.0.1", self.far_port)
        back = asyncio.create_task(self._carry(far_reader, writer))
        try:
            await self._carry(reader, far_writer)
        finally:
            back.cancel()
            far_writer.close()

    async def _carry(self, reader, writer):
        with suppress(ConnectionError):
            while data := await reader.read(65536):
                if not self.pulled:
                    self.carried.append(data)
                    writer.write(data)
        writer.close()
