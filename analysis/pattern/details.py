"""A method's own figures at one frequency."""

from typing import TypedDict


class Details(TypedDict, total=False):
    """Each method fills those that it has. They appear under the same keys in a summary."""

    residual_db: float  # the power of what a fit leaves of the samples, over theirs
    held_out_db: float  # `sources`: the same for samples that the fit was not given
    fits: bool  # `sources`: whether the residual is no more than noise explains
    overdetermined: bool  # `sources`: whether there are samples to spare, which check the fit
    degree: int  # `spherical`: the highest n that was fitted
    quadrature: str  # `direct`: the rule that integrated the power
    outside_power: float  # `direct`: the estimated share of the power that passes outside the samples
    snr_db: float  # one-port: the wire's strongest echo over the noise
    dynamic_range_db: float  # one-port: that of the recovered field, which is half as many dB
    stated_gain_dbi: float | None  # a solver's file: the peak gain for the power that it says was fed in
    stated_realised_gain_dbi: float  # the same, where that is the power before the mismatch
    peak_level_db: float  # a file that gives no directivity and no gain: its highest level, on its own scale
