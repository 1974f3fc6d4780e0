"""A finished soak's tables and verdicts."""

from __future__ import annotations

from datetime import timedelta

from benchmarks.soak.checks.watch import ON_A_PLAN, Watch, drift
from benchmarks.soak.judge import Judge
from benchmarks.soak.run import Soak
from benchmarks.tables import print_table

_MAX_FINDINGS = 20
_FEWEST_DAYS_FOR_MEMORY = 3


def findings(soak: Soak) -> dict[str, list[str]]:
    """By claim, what speaks against it. A claim that does not apply to the site is left out."""
    judge, watch, struck = soak.judge, soak.watch, soak.struck.total()
    lost = [f"plan {number} is lost" for number in watch.lost_plans(soak.state_dir)]
    lost += _unless(watch.plans_made > 0, "no plan was made")
    lost += _unless(not watch.time_off_its_plan, f"off its plan for {watch.time_off_its_plan}")
    found = {
        "all faults struck": _unless(struck == soak.faults_due, f"{struck} of {soak.faults_due}"),
        "no write outside limits": [
            *map(str, watch.bad_writes),
            *_unless(watch.writes > 0, "none"),
        ],
        "no crash": list(watch.crashes),
        "no lost plan": lost,
        "ok again after the last fault": _unless(
            soak.last_state == "ok", "; ".join(each.message for each in soak.daemon.alarms.active)
        ),
        "each breach ends in time or is traced": judge.limits.untraced.lines(),
        "each lasting breach has an alarm": judge.limits.unalarmed.lines(),
        "each unserved kWh is traced": judge.unserved.untraced.lines(),
        "no setpoint swings": judge.oscillation.swinging.lines(),
        "no setpoint chatters": judge.oscillation.chattering.lines(),
    }
    if judge.peak:
        found["the billed peak is the plan's"] = judge.peak.untraced.lines()
        found["no plan takes a false peak for billed"] = judge.peak.false.lines()
    if judge.minimum_times.applies:
        found["minimum times are kept"] = judge.minimum_times.untraced.lines()
    if memory := _memory_mb(soak):
        found["memory within 10% of day 2"] = [
            f"{what}: {mb}"
            for what, mb in memory.items()
            if len(mb) != soak.schedule.length.days - 1 or abs(drift(mb)) > 0.1
        ]
    return found


def print_tables(soak: Soak, took_s: float) -> None:
    watch, site = soak.watch, soak.schedule.site
    length = f"{soak.schedule.length / timedelta(days=1):g} days"
    print_table(f"Faults at {site.name}", ["Kind", "Count"], sorted(soak.struck.items()))
    print_table(
        f"{site.name}: {length} with {soak.struck.total()} faults, seed {site.simulation.seed}",
        ["", "Result"],
        [
            ["Took", f"{took_s:.0f} s"],
            ["Writes checked, outside limits", f"{watch.writes}, {len(watch.bad_writes)}"],
            ["Plans made", watch.plans_made],
            ["Solver failures reported", len(watch.solver_failures)],
            *_shares(watch),
            *([f"Memory, {what}", _describe_memory(mb)] for what, mb in _memory_mb(soak).items()),
        ],
    )
    _print_checks(soak.judge)
    meters = soak.plant.meters()
    print(f"\nMetered with no tolerance: {meters.breach_s:.0f} s and {meters.breach_kwh:.1f} kWh")
    print(f"beyond the limits, and {meters.unserved_kwh:.1f} kWh unserved.\n")


def print_findings(lines: list[str]) -> None:
    for line in lines[:_MAX_FINDINGS]:
        print(f"          {line}")
    if len(lines) > _MAX_FINDINGS:
        print(f"          and {len(lines) - _MAX_FINDINGS} more")


def _print_checks(judge: Judge) -> None:
    limits, swings = judge.limits, judge.oscillation
    print_table(
        f"Breaches of more than {limits.tolerance_kw:g} kW",
        ["Limit", "Cause", "s", "kWh"],
        [[*key, f"{s:.0f}", f"{limits.kwh[key]:.2f}"] for key, s in sorted(limits.seconds.items())],
    )
    if judge.peak:
        print_table(
            "Peaks in kW",
            ["Day", "First planned", "Planned then", "Billed", "With a fault"],
            [
                [
                    day,
                    *(
                        f"{kw:.1f}"
                        for kw in (peak.first_planned_kw, peak.planned_kw, peak.billed_kw)
                    ),
                    "yes" if peak.is_disturbed else "no",
                ]
                for day, peak in judge.peak.days.items()
            ],
        )
    unserved = [[*key, f"{kwh:.2f}"] for key, kwh in sorted(judge.unserved.kwh.items())]
    print_table("Unserved energy", ["What", "Cause", "kWh"], unserved)
    if judge.minimum_times.applies:
        counts = [[*key, count] for key, count in sorted(judge.minimum_times.counts.items())]
        print_table("Runs and rests", ["", "Outcome", "Count"], counts)
    print_table(
        "Setpoints",
        ["Cycle", "Setpoint", "Writes an hour", "Most in a window", "Reversals an hour", "Most"],
        [
            [
                f"{key[0]:g} s for {swings.hours[key[0]]:.1f} h",
                key[1],
                f"{writes / swings.hours[key[0]]:.1f}",
                swings.most_writes[key],
                f"{swings.reversals[key] / swings.hours[key[0]]:.1f}",
                swings.most_reversals[key],
            ]
            for key, writes in sorted(swings.writes.items())
        ],
    )


def _unless(holds: bool, finding: str) -> list[str]:
    return [] if holds else [finding]


def _memory_mb(soak: Soak) -> dict[str, dict[int, float]]:
    if (days := soak.schedule.length.days) < _FEWEST_DAYS_FOR_MEMORY:
        return {}
    daily_mb = {day: mb for day, mb in soak.watch.daily_megabytes().items() if 2 <= day <= days}
    return {
        "daemon and simulators": {day: mb[0] for day, mb in daily_mb.items()},
        "with the solver": {day: sum(mb) for day, mb in daily_mb.items()},
    }


def _describe_memory(daily_mb: dict[int, float]) -> str:
    last = max(daily_mb)
    levels = f"{daily_mb[2]:.0f} MB on day 2, {daily_mb[last]:.0f} MB on day {last}"
    return f"{levels}; furthest {drift(daily_mb):+.1%}"


def _shares(watch: Watch) -> list[list[str]]:
    total = sum(watch.time_in.values(), timedelta(0))
    spans = {
        f"Time {state} ({mode})": span for (state, mode), span in watch.time_in.items() if span
    }
    unplanned = [s for (_, mode), s in watch.time_in.items() if mode not in ON_A_PLAN]
    spans["Time without a plan"] = sum(unplanned, timedelta(0))
    hour = timedelta(hours=1)
    return [[name, f"{span / hour:.1f} h, {span / total:.1%}"] for name, span in spans.items()]
