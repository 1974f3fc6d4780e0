"""The tiers and the ratchet of a demand charge."""

from __future__ import annotations

from collections.abc import Mapping

from pydantic import Field

from ems.settings import NonNegative, Number, Positive, Settings


class Tier(Settings):
    """A step of a tiered demand charge. The last one's price also holds above its edge."""

    up_to_kw: Positive
    """Its upper edge, which belongs to it."""
    price: NonNegative
    """The period's whole charge."""


class Ratchet(Settings):
    """A period is billed for at least a share of the highest peak of the periods before it."""

    share: Number = Field(gt=0, le=1)
    """Such as 0.8."""
    periods: int = Field(11, strict=True, ge=1, le=60)
    """How many periods it looks back."""
    earlier_peaks_kw: dict[str, NonNegative] = Field(default_factory=dict)
    """Metered peaks from bills, such as `{ "2026-07" = 410 }`. They replace what was measured."""

    def floor_kw(self, peaks_kw: Mapping[int, float], period: int) -> float:
        """The least billed demand of a period, from the peaks of others by their numbers."""
        earlier = range(period - self.periods, period)
        return self.share * max(peaks_kw.get(each, 0.0) for each in earlier)
