"""The operators' standing orders, kept across restarts."""

from __future__ import annotations

import asyncio
from collections.abc import Collection, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from datetime import datetime, timedelta
from pathlib import Path

from ems.alarms.registry import Alarms
from ems.control.orders import Order
from ems.daemon.order_file import read_orders, write_orders
from ems.errors import EmsError, InputError
from ems.state_dir import ORDERS, set_aside

MAX_WINDOWS = 100
_LONGEST_SAVE_S = 5.0
_RETRY_EVERY = timedelta(seconds=10)


class OrderStore:
    """A change is in force at once. `save` follows it, and is tried again until it works."""

    def __init__(self, state_dir: Path, alarms: Alarms, pause_if_lost: datetime | None) -> None:
        """With `pause_if_lost`, a damaged file is replaced by a pause from then on."""
        self.orders: tuple[Order, ...] = ()
        """The oldest first."""
        self.reloading = asyncio.Lock()
        """Held while the site or the strategy is changed."""
        self._path, self._alarms = state_dir / ORDERS, alarms
        self._last_id = 0
        self._is_damaged = False
        self._thread = ThreadPoolExecutor(1, "orders")
        self._saving: asyncio.Future[str] | None = None
        self._retried_at: datetime | None = None
        is_lost = not self._load(pauses=pause_if_lost is not None)
        self._saved: tuple[Order, ...] | None = self.orders
        if is_lost and pause_if_lost:
            note = "the orders file was damaged"
            self.add(Order(0, "pause", pause_if_lost, who="ems", note=note), pause_if_lost)

    def live(self, now: datetime) -> list[Order]:
        return [each for each in self.orders if not each.is_over(now)]

    def add(self, draft: Order, now: datetime) -> tuple[Order, list[Order]]:
        """The order with its id, and those that it replaces."""
        live = self.live(now)
        windows = sum(each.kind in ("maintenance", "island") for each in live)
        if draft.kind in ("maintenance", "island") and windows >= MAX_WINDOWS:
            raise EmsError(f"there are {MAX_WINDOWS} windows already: cancel one first")
        replaced = [each for each in live if _slot(each) == _slot(draft)]
        self._last_id += 1
        order = replace(draft, id=self._last_id)
        self.orders = (*(each for each in live if each not in replaced), order)
        return order, replaced

    def remove(self, orders: Collection[Order]) -> None:
        self.orders = tuple(each for each in self.orders if each not in orders)

    def follow_clock(self, step_s: float, now: datetime) -> None:
        """After a step of the clock to `now`, what was in force still has its time to run."""
        step = timedelta(seconds=step_s)
        self.orders = tuple(
            each.moved_with_clock(step) if each.holds_at(now - step) else each
            for each in self.orders
            if not (step_s and each.is_over(now - step))  # or it would come back into force
        )

    async def save(self) -> str:
        """Returns why the orders are not on the disk, or nothing if they are."""
        if self._saved == self.orders and not self._saving:
            return ""
        done, _ = await asyncio.wait([self._begin_saving()], timeout=_LONGEST_SAVE_S)
        cause = done.pop().result() if done else "the disk does not answer"
        if cause:
            self._sound_alarm(cause)
        return cause

    def retry(self, now: datetime) -> None:
        is_due = self._retried_at is None or abs(now - self._retried_at) >= _RETRY_EVERY
        if self._saved != self.orders and is_due and not self._saving:
            self._retried_at = now
            self._begin_saving()

    async def close(self) -> None:
        await self.save()
        self._thread.shutdown(wait=False)

    def _load(self, *, pauses: bool) -> bool:
        """False if the file is damaged."""
        try:
            saved = read_orders(self._path)
        except FileNotFoundError:
            return True
        except InputError:
            raise
        except PermissionError:  # it may hold a pause
            raise EmsError(f"{self._path} cannot be read: give it to the daemon's user") from None
        except (OSError, ValueError, RecursionError) as damage:
            try:
                fate = f"is kept as {set_aside(self._path, '').name}"
            except OSError as error:
                self._is_damaged, fate = True, f"cannot be set aside yet ({error.strerror})"
            advice = "give its orders again" + ", and then resume control" * pauses
            message = f"{self._path} is damaged ({damage}) and {fate}: {advice}"
            self._alarms.latch("orders", "file", message)
            return False
        self.orders = saved.orders
        self._last_id = max([saved.last_id, *(each.id for each in saved.orders)])
        return True

    def _begin_saving(self) -> asyncio.Future[str]:
        orders = self.orders

        def finish(future: asyncio.Future[str]) -> None:
            if self._saving is future:
                self._saving = None
            if cause := future.result():
                self._saved = None
                self._sound_alarm(cause)
            else:
                self._saved = orders
                self._alarms.clear("orders", "saving")

        loop = asyncio.get_running_loop()
        self._saving = loop.run_in_executor(self._thread, self._write, self._last_id, orders)
        self._saving.add_done_callback(finish)
        return self._saving

    def _write(self, last_id: int, orders: Sequence[Order]) -> str:
        try:
            if self._is_damaged:
                set_aside(self._path, "")
                self._is_damaged = False
            write_orders(self._path, last_id, orders)
        except OSError as error:
            return f"{self._path} cannot be written: {error.strerror}"
        return ""

    def _sound_alarm(self, cause: str) -> None:
        self._alarms.set("orders", "saving", f"a restart would undo the latest orders: {cause}")


def _slot(order: Order) -> tuple[object, ...]:
    """A new order replaces the one in its slot. So a window that is given twice counts once."""
    if order.kind in ("pause", "strategy"):
        return (order.kind,)
    if order.kind == "override":
        return order.kind, order.subject
    return order.kind, order.subject, order.start, order.end
