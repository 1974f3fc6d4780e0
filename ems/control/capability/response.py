"""What one electric device was seen to give, against what its setpoints asked for.

Readings are of unknown age. So an output is judged only against the whole range of the setpoints
that it could be the answer to.

One shortfall may be a gain error or a saturation. It is taken for a gain, but no more is counted on
than a little beyond what was seen. That little tells which it is.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

from ems.control.estimate.noise import FilteredReading
from ems.control.recent_values import RecentValues
from ems.control.uptime import Tick, is_fast, response_window_s
from ems.devices.interface.control import Flexibility
from ems.site.control import ControlSettings

# Shares of the rating.
_TOLERATED_SHARE = 0.02
_STEADY_SHARE = 0.005
_TRUSTED_SHARE = 0.025
_NOTABLE_SHARE = 0.05
_AT_RATING_SHARE = 0.99
_EXACT_SHARE = 0.04  # of a setpoint: if it has varied no more, it tells a gain
_GAINS = (0.5, 1.5)
_PROOF_IN_BANDS = 4  # with any of those gains, the output would have left its band
_MOVING_WITHIN_S = 3.0
_SETTLED_AFTER_S = 180.0  # in a longer cycle, even an engine has done its ramp


@dataclass(frozen=True)
class Bound:
    """The furthest that a device was seen to go."""

    kw: float
    way: int
    """1 if it gave no more than that, and −1 if no less."""
    asked_kw: float
    """The setpoint at which this was found."""
    sufficient_kw: float | None = None
    """For a saturation: a setpoint that is enough to bring it. Else the bound is only suspected."""

    def beyond_kw(self, kw: float) -> float:
        return (kw - self.kw) * self.way


@dataclass(frozen=True)
class Capability:
    gain: float = 1.0
    """Output over setpoint, for setpoints of the sign `side`."""
    side: int = 0
    bound: Bound | None = None
    opposed_kw: float = 0.0
    """A setpoint of which it gave the opposite. It is then asked for nothing."""
    lag: int = 0
    """1 while it has yet to come up to its setpoint, and −1 while it has yet to come down."""
    is_on_its_way: bool = False
    """It lags, but is still moving or has yet to begin."""
    trusted_kw: float = 0.0
    """How far beyond a suspected bound it is counted on."""
    recent_kw: tuple[float, float] = (-math.inf, math.inf)
    """The range of the setpoints that its present reading may be the answer to."""

    @property
    def is_as_rated(self) -> bool:
        return self.gain == 1 and not (self.bound or self.lag or self.opposed_kw)

    @property
    def saturation(self) -> Bound | None:
        return self.bound if self.bound and self.bound.sufficient_kw is not None else None

    def scaled_kw(self, setpoint_kw: float) -> float:
        return setpoint_kw * (self.gain if setpoint_kw * self.side > 0 else 1.0)

    def output_kw(self, setpoint_kw: float) -> float:
        kw, limit = 0.0 if self.opposed_kw else self.scaled_kw(setpoint_kw), self.saturation
        return limit.kw if limit and limit.beyond_kw(kw) > 0 else kw

    def setpoint_kw(self, output_kw: float) -> float:
        return output_kw / (self.gain if output_kw * self.side > 0 else 1.0)

    def effective_kw(self, flex: Flexibility, setpoint_kw: float) -> float:
        """A setpoint, less what a BMS or the lack of sun cuts off."""
        low_kw, high_kw = flex.enforced_kw
        high_kw = self.setpoint_kw(high_kw) if flex.role == "renewable" else high_kw
        return min(max(setpoint_kw, low_kw), high_kw)

    def counted_kw(self, flex: Flexibility, setpoint_kw: float) -> float:
        return self.output_kw(self.effective_kw(flex, setpoint_kw))


AS_RATED = Capability()


class Response:
    def __init__(self, settings: ControlSettings, rating_kw: float, *, learns: bool) -> None:
        """Unless it `learns`, it only tells a lag: a thermostat has its say in a heat output."""
        self._learns = learns
        self._rating_kw, self._is_fast = rating_kw, is_fast(settings)
        self._window_s = response_window_s(settings)
        self._forgets_after_s = settings.retry_device_after.total_seconds()
        self._reading = FilteredReading(settings)
        self._asked, self._sent, self._given = (RecentValues(self._window_s) for _ in range(3))
        self._known = AS_RATED
        self._pressed_s = self._began_s = -math.inf
        # Since the output last moved: where it stands, the setpoint then, and the highest and the
        # lowest setpoint that it has certainly had time to answer.
        self._steady_kw = self._steady_asked_kw = math.nan
        self._highest_kw, self._lowest_kw = -math.inf, math.inf

    @property
    def _band_kw(self) -> float:
        """A smaller change of the output is none."""
        return max(_STEADY_SHARE * self._rating_kw, 2 * self._reading.meter.noise_kw)

    def update(
        self, tick: Tick, flex: Flexibility, setpoint_kw: float, given_kw: float, wait_s: float
    ) -> Capability:
        """`wait_s` is how long the grid meter takes to show a move."""
        if self._known.opposed_kw:
            return self._known
        now_s, asked_kw = tick.now_s, self._known.effective_kw(flex, setpoint_kw)
        given_kw = self._reading.add(now_s, given_kw)
        self._sent.add(now_s - tick.seconds, setpoint_kw)
        low_kw, high_kw = self._note(tick, asked_kw, given_kw)
        moving_for_s = max(_MOVING_WITHIN_S, self._reading.meter.refresh_s + 1)
        moving_for_s *= tick.seconds < _SETTLED_AFTER_S
        moved_kw = given_kw - self._given.at(now_s - moving_for_s)

        self._review(now_s, low_kw, high_kw, given_kw)
        is_settled = abs(moved_kw) <= self._band_kw
        way = self._way_to_go(low_kw, high_kw, given_kw) * (is_settled and self._learns)
        if way and self._is_opposed(asked_kw, given_kw):
            self._known = Capability(opposed_kw=asked_kw)
        elif way:
            self._learn(flex, (low_kw, high_kw), given_kw, way)
            self._pressed_s = now_s

        waited_kw = self._range_since(max(now_s - wait_s, self._began_s))
        lag = self._way_to_go(*waited_kw, given_kw)
        # An inverter answers at once or not at all.
        is_slow = self._is_fast and flex.role == "unit"
        has_not_begun = is_slow and lag * (asked_kw - self._steady_asked_kw) > 0
        known = self._known
        return Capability(
            known.gain,
            known.side,
            known.bound,
            known.opposed_kw,
            lag=lag,
            is_on_its_way=has_not_begun or bool(lag and not is_settled),
            trusted_kw=_TRUSTED_SHARE * self._rating_kw,
            recent_kw=(low_kw, high_kw),
        )

    def _note(self, tick: Tick, asked_kw: float, given_kw: float) -> tuple[float, float]:
        """Returns the range of the setpoints in the window."""
        if math.isnan(self._steady_kw) and self._is_fast:  # it may be on its way from there
            self._asked.add(-math.inf, given_kw)
            self._steady_kw = self._steady_asked_kw = given_kw
            self._began_s = tick.now_s
        self._asked.add(tick.now_s - tick.seconds, asked_kw)
        self._given.add(tick.now_s, given_kw)
        low_kw, high_kw = self._range_since(tick.now_s - self._window_s)
        if not abs(given_kw - self._steady_kw) <= self._band_kw:
            self._steady_kw, self._steady_asked_kw = given_kw, asked_kw
            self._highest_kw, self._lowest_kw = -math.inf, math.inf
        self._highest_kw = max(self._highest_kw, low_kw)
        self._lowest_kw = min(self._lowest_kw, high_kw)
        return low_kw, high_kw

    def _range_since(self, start_s: float) -> tuple[float, float]:
        """What cuts a setpoint off is read late too, so the whole setpoint may have acted."""
        ends_kw = *self._asked.range_since(start_s), *self._sent.range_since(start_s)
        return min(ends_kw), max(ends_kw)

    def _way_to_go(self, low_kw: float, high_kw: float, given_kw: float) -> int:
        """1 if it gives less than any of these setpoints should bring, and −1 if more."""
        tolerance_kw = max(_TOLERATED_SHARE * self._rating_kw, self._band_kw)
        is_below = given_kw < self._known.output_kw(low_kw) - tolerance_kw
        return is_below - (given_kw > self._known.output_kw(high_kw) + tolerance_kw)

    def _is_opposed(self, asked_kw: float, given_kw: float) -> bool:
        """Not one that is merely stuck where it was, on the other side of zero."""
        before_kw = self._given.range_since(-math.inf)[asked_kw > 0]
        has_left = abs(given_kw - before_kw) > _NOTABLE_SHARE * self._rating_kw
        return has_left and abs(given_kw + asked_kw) < _GAINS[0] * abs(asked_kw)

    def _review(self, now_s: float, low_kw: float, high_kw: float, given_kw: float) -> None:
        """Drops or moves what was learnt, as the device or its setpoint leaves it behind."""
        known, bound = self._known, self._known.bound
        is_unused = not bound and max(low_kw * known.side, high_kw * known.side) <= 0
        # In a slow cycle, each reading shows a settled device, and so says all there is to know.
        is_outdated = not self._is_fast and not (
            bound and abs(given_kw - bound.kw) <= self._band_kw
        )
        if is_unused or is_outdated or (bound and now_s - self._pressed_s > self._forgets_after_s):
            self._known = AS_RATED
            return
        if bound is None:
            return
        is_pressed = bound.beyond_kw(known.scaled_kw(low_kw if bound.way > 0 else high_kw)) >= 0
        self._pressed_s = now_s if is_pressed else self._pressed_s
        if bound.beyond_kw(given_kw) > 2 * self._band_kw:
            self._known = replace(known, bound=None)
            if known.saturation:  # it may have been a gain after all, or only have moved a little
                self._suspect(given_kw, bound.way, self._asked.last)
        elif known.saturation and is_pressed and bound.beyond_kw(given_kw) < -self._band_kw:
            self._saturate(given_kw, bound.way, bound.asked_kw, bound.sufficient_kw)
        elif is_pressed and not known.saturation and self._is_flat:
            self._saturate(given_kw, bound.way, bound.asked_kw, self._sufficient_kw(bound.way))

    @property
    def _is_flat(self) -> bool:
        """Whether it has given the same for two setpoints that are well apart."""
        return self._highest_kw - self._lowest_kw > _PROOF_IN_BANDS * self._band_kw

    def _sufficient_kw(self, way: int) -> float:
        return self._lowest_kw if way > 0 else self._highest_kw

    def _learn(
        self, flex: Flexibility, recent_kw: tuple[float, float], given_kw: float, way: int
    ) -> None:
        """It has had time to answer its setpoint, and has not come up (or down) to it."""
        known, asked_kw = self._known, recent_kw[way < 0]
        gain = given_kw / asked_kw if asked_kw else math.inf
        top_kw = flex.ceiling_kw or known.effective_kw(flex, math.inf)
        # At full output, the weather is a far likelier cause than an error of scale.
        is_at_top = flex.role != "store" and way > 0 and asked_kw >= _AT_RATING_SHARE * top_kw
        is_exact = recent_kw[1] - recent_kw[0] <= _EXACT_SHARE * abs(asked_kw)
        # A gain is constant. One that keeps sinking is a BMS that tapers.
        has_sunk = is_exact and known.bound is not None and known.bound.way == way
        if (limit := known.saturation) and limit.way == way:
            self._saturate(given_kw, way, limit.asked_kw, limit.sufficient_kw)
        elif self._is_flat:
            self._saturate(given_kw, way, asked_kw, self._sufficient_kw(way))
        elif is_at_top or has_sunk or not _GAINS[0] <= gain <= _GAINS[1]:
            self._saturate(given_kw, way, asked_kw, asked_kw)
        elif is_exact:
            self._suspect(given_kw, way, sum(recent_kw) / 2)

    def _suspect(self, kw: float, way: int, asked_kw: float) -> None:
        gain = min(max(kw / asked_kw, _GAINS[0]), _GAINS[1]) if asked_kw else 1.0
        self._known = Capability(gain, 1 if asked_kw > 0 else -1, Bound(kw, way, asked_kw))

    def _saturate(self, kw: float, way: int, asked_kw: float, sufficient_kw: float | None) -> None:
        """With any plausible gain, twice the output is a setpoint that is enough for it."""
        assert sufficient_kw is not None
        excess_kw = min(max((sufficient_kw - kw) * way, 0.0), abs(kw))
        self._known = Capability(bound=Bound(kw, way, asked_kw, kw + way * excess_kw))
