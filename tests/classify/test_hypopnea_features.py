import math

import pytest

from rtresp.classify.hypopnea_features import (
    FLOW_FEATURES,
    PES_FEATURES,
    Effort,
    Inflow,
    flow_features,
    pes_features,
)


def efforts(*swings):
    """A breath each 4 s, with a quarter of its swing above zero."""
    return [Effort(4 * i, swing, swing / 4, -3 * swing / 4) for i, swing in enumerate(swings)]


def named(names, values):
    return dict(zip(names, values, strict=True))


QUIET = efforts(7, 4, 9, 6, 5, 8, 10)
BEFORE = [Inflow(0.4, 0.5, False)] * 6 + [Inflow(0.8, 1.0, True)] * 2
DURING = [Inflow(0.1, 0.2, True, 0.3), Inflow(0.2, 0.3, True, 0.7), Inflow(0.3, 0.1, False, 0.6)]


def test_each_pes_feature_of_a_steady_rise_in_effort():
    assert named(PES_FEATURES, pes_features(QUIET, efforts(10, 12, 14))) == pytest.approx(
        {
            "swing_count": 3,
            "prior_swing": 7,
            "prior_upper_swing": 9 / 7,
            "prior_lower_swing": 5 / 7,
            "swing": 12 / 7,
            "swing_plus_sd": 14 / 7,
            "swing_minus_sd": 10 / 7,
            "effort_index": 1,
            "swing_trend": 1,
            "maxima_slope": 0.5 / 4 / 7,
            "minima_slope": -1.5 / 4 / 7,
        }
    )


@pytest.mark.parametrize(("swing", "index"), [(9.1, 1), (8, 2), (6, 3), (4.9, 4)])
def test_the_effort_index_places_the_swing_among_the_prior_ones(swing, index):
    assert named(PES_FEATURES, pes_features(QUIET, efforts(swing, swing)))["effort_index"] == index


@pytest.mark.parametrize(("swings", "trend"), [((6, 4, 2), -1), ((3, 3, 3), 0), ((1, 3, 2), 0.5)])
def test_the_trend_is_the_correlation_with_time(swings, trend):
    features = named(PES_FEATURES, pes_features(QUIET, efforts(*swings)))
    assert features["swing_trend"] == pytest.approx(trend)


def test_a_breath_under_an_artefact_is_left_out_and_keeps_its_time():
    features = named(PES_FEATURES, pes_features(QUIET, efforts(10, math.nan, 14)))
    assert (features["swing_count"], features["minima_slope"]) == (2, -1.5 / 4 / 7)


@pytest.mark.parametrize("unit", [1, 60, 1e-4])
def test_each_flow_feature_in_any_unit(unit):
    before, during = (
        [Inflow(peak * unit, volume * unit, *shape) for peak, volume, *shape in breaths]
        for breaths in (BEFORE, DURING)
    )
    assert named(FLOW_FEATURES, flow_features(before, during, 0.4 * unit)) == pytest.approx(
        {
            "prior_ifl_share": 1 / 4,
            "prior_breaths": 8,
            "ifl_share": 2 / 3,
            "highest_fl_index": 0.7,
            "breaths": 3,
            "prior_peak": 1.25,
            "peak": 0.5,
            "peak_drop": 0.75,
            "volume_ratio": 0.3,
            "prior_ifl_breaths": 2,
            "ifl_breaths": 2,
        }
    )


def test_too_few_breaths_give_no_features():
    assert pes_features(QUIET, efforts(10, math.nan)) is None
    assert pes_features(QUIET[:3], efforts(10, 12)) is None
    assert flow_features(BEFORE[:3], DURING, 0.4) is None
    assert flow_features(BEFORE, [Inflow(0.1, 0.2, None)] * 3, 0.4) is None
