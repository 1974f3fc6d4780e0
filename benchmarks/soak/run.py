"""Runs a schedule with the real daemon, sockets, database and solver process."""

from __future__ import annotations

import asyncio
import gc
import logging
import math
import shutil
import sys
from collections import Counter
from datetime import datetime, timedelta
from pathlib import Path
from random import Random

import structlog

from benchmarks.soak.checks.watch import Watch
from benchmarks.soak.faults import SteppingClock, draw_computer_faults, draw_faults, strike
from benchmarks.soak.judge import Judge
from benchmarks.soak.schedules import REAL_CYCLE, Restart, Schedule
from ems.cli.sim import simulated_plant
from ems.daemon.loop import Daemon, Stop
from ems.site.point_list import as_operated
from ems.site.schema import Site
from ems.startup import open_daemon
from simulators.faults.injector import Episode
from simulators.server import PlantServer

_FAULTS_LAST_MIN, _IN_A_STRETCH_MIN = (3, 90), (2, 10)

_log = structlog.get_logger("ems.soak")


class Soak:
    daemon: Daemon
    """The latest one."""

    def __init__(self, schedule: Schedule, directory: Path) -> None:
        self.schedule, self.state_dir = schedule, directory / "state"
        self._left_by_kill = directory / "killed"
        self._site, points = as_operated(schedule.site)
        self.plant = plant = simulated_plant(self._site, schedule.start, perfect_forecast=False)
        chance, whole = Random(self._site.simulation.seed), (timedelta(0), schedule.length)
        self._computer = draw_computer_faults(schedule.random_faults, schedule.length, chance)
        count = schedule.random_faults - len(self._computer)
        faults = draw_faults(count, whole, _FAULTS_LAST_MIN, chance, plant, points)
        for start, end, count in schedule.stretches:
            faults += draw_faults(count, (start, end), _IN_A_STRETCH_MIN, chance, plant, points)
        faults += schedule.faults
        self._restarts = sorted(schedule.restarts, key=lambda each: each.start)
        self.faults_due = len(faults) + len(self._computer) + len(self._restarts)
        self.struck: Counter[str] = Counter()
        self._server = PlantServer(plant, points, self._site.connections, faults=[])
        self._server.faults.listeners.append(self._announce)
        self.judge = Judge(plant, self._server.faults, {point.name for point in points})
        for fault in faults:
            self._server.faults.add(fault)
        self.clock = SteppingClock(schedule.start, math.inf, self._advance_to)
        self.watch: Watch | None = None
        self.last_state: str | None = None
        self._stop = Stop()
        self._restart: Restart | None = None

    async def run(self) -> None:
        async with self._server:
            gc.freeze()  # a sweep of the simulated OPC UA server's nodes can outlast the time-outs
            gc.collect()  # or the next sweep would still wait for garbage in proportion to them
            try:
                while self.last_state is None:
                    await self._run_daemon()
                    await self._stay_down()
                gc.collect()  # a task that failed unseen is logged only as it is freed
            finally:
                gc.unfreeze()
                if self.watch:
                    logging.getLogger().removeHandler(self.watch)
        if self.judge.peak:
            self.judge.peak.close_interval()

    @property
    def _elapsed(self) -> timedelta:
        return self.plant.now - self.schedule.start

    def _site_now(self) -> Site:
        site, elapsed = self._site, self._elapsed
        is_real = any(each.start <= elapsed < each.end for each in self.schedule.stretches)
        control = site.control.model_copy(update={"cycle": REAL_CYCLE}) if is_real else site.control
        return site.model_copy(update={"connections": self._server.connections, "control": control})

    async def _run_daemon(self) -> None:
        self._stop, self._restart = Stop(), None
        async with open_daemon(
            self._site_now(), self.state_dir, self.clock, is_demo=True, read_site=self._site_now
        ) as self.daemon:
            if self.watch:
                self.watch.follow(self.daemon)
            else:
                self.watch = Watch(self.plant, self.daemon)
                logging.getLogger().addHandler(self.watch)
            self.daemon.cycle_listeners.append(self._stop_once_well)
            self.judge.note_disturbance()
            await self.daemon.run(self._stop)

    async def _stay_down(self) -> None:
        if (restart := self._restart) is None:
            return
        if restart.kind == "kill":  # whatever the daemon saved on its way out is undone
            shutil.rmtree(self.state_dir)
            self._left_by_kill.rename(self.state_dir)
        elif restart.kind == "stop":
            self.judge.minimum_times.note_stop(self.plant.now)
        self.judge.note_disturbance()
        await self.clock.wait_until(self.clock.now() + restart.downtime, asyncio.Event(), None)

    async def _advance_to(self, moment: datetime) -> None:
        if moment.date() != self.plant.now.date():
            day = (moment - self.schedule.start).days
            print(f"day {day}: {self.struck.total()} faults", file=sys.stderr)
        self.judge.advance_to(moment, self.daemon)
        await self._server.advance_to(moment)
        if self._stop.is_set():
            return
        while self._computer and self._computer[0].start <= self._elapsed:
            self._count(self._computer[0].kind)
            strike(self._computer.pop(0), self.daemon, self.clock)
        if self._restarts and self._restarts[0].start <= self._elapsed:
            await self._end_daemon(self._restarts.pop(0))
        elif self.schedule.stretches and self._site_now().control.cycle != self.daemon.cycle:
            await self.daemon.reload()
            self.judge.note_disturbance()

    async def _end_daemon(self, restart: Restart) -> None:
        self._count(f"daemon_{restart.kind}")
        self._restart = restart
        if restart.kind == "kill":
            # In real time, these writes would have had a whole cycle.
            await self.daemon.recorder.flush()
            await self.daemon.services.memory.flush()
            self._left_by_kill.mkdir()
            for path in filter(Path.is_file, self.state_dir.iterdir()):
                shutil.copy(path, self._left_by_kill)
        if restart.kind == "stop":
            self._stop.for_good()
        else:
            self._stop.for_restart()

    def _stop_once_well(self, _: float) -> None:
        overtime = self._elapsed - self.schedule.length
        is_over = overtime >= timedelta(0) and not (self._server.faults.present or self._restarts)
        if is_over and (self.daemon.state == "ok" or overtime >= self.schedule.time_to_recover):
            self.last_state = self.daemon.state
            self._stop.set()

    def _count(self, kind: str) -> None:
        self.struck[kind] += 1
        _log.info("fault begins", fault=kind)

    def _announce(self, episode: Episode, begins: bool) -> None:
        self.struck[episode.fault.kind] += begins
        _log.info("fault begins" if begins else "fault ends", fault=str(episode.fault))
