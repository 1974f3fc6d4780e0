"""One Modbus-TCP socket. pymodbus frames the requests; every reply is checked against its own."""

from __future__ import annotations

import asyncio

from pymodbus import ModbusException
from pymodbus.framer import FramerSocket
from pymodbus.pdu import DecodePDU, ModbusPDU, bit_message, register_message
from pymodbus.transaction import TransactionManager
from pymodbus.transport import CommParams, CommType

from ems.field.driver import (
    CLOSED_BY_DEVICE,
    Refused,
    UnitAbsent,
    Unreachable,
    cannot_connect,
    no_reply,
)
from ems.field.modbus.registers import BIT_TABLES
from ems.site.connections import Connection
from ems.site.points import ModbusAddress, Table

_READ_REQUESTS: dict[Table, type[ModbusPDU]] = {
    "coil": bit_message.ReadCoilsRequest,
    "discrete": bit_message.ReadDiscreteInputsRequest,
    "holding": register_message.ReadHoldingRegistersRequest,
    "input": register_message.ReadInputRegistersRequest,
}
_EXCEPTIONS = {
    1: "the device does not support function {function}",
    2: "the device has no such address, or does not allow this access to it",
    3: "the device does not accept the value or the length",
    4: "the device reports a failure of its own",
    5: "the device is still working on an earlier request",
    6: "the device is busy",
    10: "the gateway has no path to unit {unit}",
    11: "unit {unit} does not answer the gateway",
}
_BUSY_CODES = (5, 6)
_GATEWAY_CODES = (10, 11)


class Busy(Refused):
    """A refusal that says nothing about the addresses asked for."""


class ModbusSocket(TransactionManager):
    """Stands in for pymodbus's client, which hides why it cannot connect and waits out the
    time-out after a closed socket or a garbled reply."""

    def __init__(self, connection: Connection) -> None:
        parameters = CommParams(
            comm_type=CommType.TCP,
            host=connection.host,
            port=connection.port,
            reconnect_delay=0,
            timeout_connect=connection.timeout.total_seconds(),
        )
        super().__init__(
            parameters,
            FramerSocket(DecodePDU(is_server=False)),
            retries=0,  # a retry would send a write twice
            is_server=False,
            trace_packet=None,
            trace_pdu=None,
            trace_connect=None,
        )
        self._connection = connection
        self._asking = False

    async def open(self) -> None:
        try:
            async with asyncio.timeout(self._connection.timeout.total_seconds()):
                await self.call_create()
        except OSError as error:
            raise Unreachable(cannot_connect(self._connection, error)) from None

    async def read(self, unit_id: int, table: Table, start: int, count: int) -> list[int]:
        reply = await self._ask(_READ_REQUESTS[table](dev_id=unit_id, address=start, count=count))
        if table in BIT_TABLES:
            values, expected = [int(bit) for bit in reply.bits], count + -count % 8
        else:
            values, expected = list(reply.registers), count
        if len(values) != expected:
            raise Unreachable(f"asked for {count} from {table} {start}, but got {len(values)}")
        return values[:count]

    async def write_coil(self, to: ModbusAddress, state: bool) -> None:
        request = bit_message.WriteSingleCoilRequest(to.unit_id, address=to.address, bits=[state])
        echo = await self._ask(request)
        _check_echo((echo.address, echo.bits[:1]) == (to.address, [state]))

    async def write_registers(self, to: ModbusAddress, registers: list[int]) -> None:
        single = self._connection.single_register_writes and len(registers) == 1
        kind = (
            register_message.WriteSingleRegisterRequest
            if single
            else register_message.WriteMultipleRegistersRequest
        )
        echo = await self._ask(kind(to.unit_id, address=to.address, registers=registers))
        same = echo.registers == registers if single else echo.count == len(registers)
        _check_echo(same and echo.address == to.address)

    async def _ask(self, request: ModbusPDU) -> ModbusPDU:
        if not self.is_active():  # pymodbus would reconnect, without the pause after it
            raise Unreachable(CLOSED_BY_DEVICE)
        self._asking = True
        try:
            reply = await self.execute(False, request)
        except ModbusException:
            raise Unreachable(no_reply(self._connection)) from None
        finally:
            self._asking = False
        if reply.isError():
            raise _exception(reply.exception_code, request)
        return reply

    def data_received(self, data: bytes) -> None:
        try:
            super().data_received(data)
        except ModbusException:
            self.close()
            self._fail_request("the reply is not valid Modbus-TCP")

    def callback_disconnected(self, exc: Exception | None) -> None:
        self._fail_request(CLOSED_BY_DEVICE)

    def _fail_request(self, cause: str) -> None:
        if self._asking and not self.response_future.done():
            self.response_future.set_exception(Unreachable(cause))


def _check_echo(matches: bool) -> None:
    if not matches:
        raise Unreachable("the device confirmed another address or value")


def _exception(code: int, request: ModbusPDU) -> Exception:
    meaning = _EXCEPTIONS.get(code, "the device refuses the request")
    cause = meaning.format(function=request.function_code, unit=request.dev_id)
    kind = UnitAbsent if code in _GATEWAY_CODES else Busy if code in _BUSY_CODES else Refused
    return kind(f"{cause} (Modbus exception {code})")
