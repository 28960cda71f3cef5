"""The vector that describes a population."""

from typing import Self

from .columns import Column, Named, Value


class Hyperparameters(Named):
    """The parameters of the population's model.

    companion_fraction
        The share of the sample's stars that have a companion.
    q_slope, twin_excess
        The power of q in its distribution, and the extra share of twins.
    close_log_odds
        What is added to the ln(odds of a close orbit) that the assumed periods give.
    feh_slope, wide_feh_slope
        d ln(fraction) / d[Fe/H] for close and for wide companions. `feh_slopes` is both.
    false_alarm_rate
        The share of single stars that pass for multiple.
    floor_excess
        0 if companions too cool for the model are dark, and 1 if those near its floor all show. It may pass both,
        since the injections are least true to life at the floor.
    blend_gain
        The relative excess of blended pairs that show, over the injections'.
    """

    __slots__ = ()
    companion_fraction = Column(0)
    q_slope = Column(1)
    twin_excess = Column(2)
    close_log_odds = Column(3)
    feh_slope = Column(4)
    wide_feh_slope = Column(5)
    false_alarm_rate = Column(6)
    floor_excess = Column(7)
    blend_gain = Column(8)
    feh_slopes = Column(slice(4, 6))

    @classmethod
    def of(
        cls,
        *,
        companion_fraction: Value,
        q_slope: Value = 0.0,
        twin_excess: Value = 0.0,
        close_log_odds: Value = 0.0,
        feh_slope: Value = 0.0,
        wide_feh_slope: Value = 0.0,
        false_alarm_rate: Value = 0.0,
        floor_excess: Value = 0.0,
        blend_gain: Value = 0.0,
    ) -> Self:
        return cls._from_columns(
            companion_fraction=companion_fraction,
            q_slope=q_slope,
            twin_excess=twin_excess,
            close_log_odds=close_log_odds,
            feh_slope=feh_slope,
            wide_feh_slope=wide_feh_slope,
            false_alarm_rate=false_alarm_rate,
            floor_excess=floor_excess,
            blend_gain=blend_gain,
        )
