"""A scripted wearer for the tests of the built-in policy."""

from dataclasses import replace
from itertools import count

from rtresp.control import AutoPap, Therapy
from rtresp.messages import Breath, Event, Pressure, Status
from rtresp.profile import Control


class Night:
    """Tells the policy what happens, a second at a time. `ratio` is None without a carrier."""

    def __init__(self, ratio=None, **limits):
        self.therapy = Therapy(Control().updated(limits), AutoPap())
        self.t, self.ids, self.changes, self.ratio = 0, count(1), [], ratio
        self.irregularity = 0.05
        self.wait(60)
        self.breathe(30, fl_index=0)

    @property
    def target(self):
        return self.therapy.target

    @property
    def highest(self):
        return max(change.target for change in self.changes)

    def wait(self, seconds, **status):
        for _ in range(seconds):
            self.t += 1
            told = replace(Status(self.t, 0, self.target, True, airway_ratio=self.ratio), **status)
            messages = self.therapy.process([told])
            self.changes += [message for message in messages if isinstance(message, Pressure)]

    def begin(self, kind, cause=None, ago_s=0, **fields):
        event = Event(next(self.ids), kind, "open", self.t - ago_s, self.t, None, cause, **fields)
        self.therapy.process([event])
        return event

    def end(self, event, **verdict):
        ending = {"state": "closed", "detected_at": self.t, "duration": float(self.t - event.t)}
        self.therapy.process([replace(event, **ending, **verdict)])

    def narrow(self, seconds, ratio=2.0):
        """A narrowing in which no air moves."""
        event = self.begin("narrowing", ago_s=1)
        self.wait(seconds, airway_ratio=ratio)
        self.end(event)

    def live(self, seconds, ratio_at, peak=1.0, fl_index=0.0, expiratory=1.0, noise=0.0):
        """Breaths whose inspiration reads `ratio_at(pressure)`, with the narrowings that follow."""
        narrowing = None
        for _ in range(seconds // 4):
            ratio = max(ratio_at(self.target), 1.0)
            if (ratio > 1.3) != bool(narrowing):
                narrowing = self.end(narrowing) if narrowing else self.begin("narrowing")
            breath = Breath(self.t, self.t, 2, 0.4, 0.4, 6, 2, fl_index * (ratio > 1.2), te=2)
            breath.airway_ratio, breath.expiratory_ratio = ratio, expiratory
            breath.ratio_noise = noise
            breath.relative_peak = peak if ratio > 1.3 else 1.0
            self.therapy.process([breath])
            self.wait(4, airway_ratio=ratio)
        if narrowing:
            self.end(narrowing)

    def apnea(self, cause, next_peak=0.4, second_peak=0.4, **fields):
        event = self.begin("apnea", cause, 10, **fields)
        self.wait(10)
        self.end(event)
        self.breathe(1, fl_index=0, peak=next_peak)
        self.breathe(1, fl_index=0, peak=second_peak)
        self.wait(30)

    def breathe(self, breaths, fl_index=0.9, peak=0.4, snore=0.0):
        for _ in range(breaths):
            breath = Breath(self.t, self.t, 2, 0.4, peak, 6, 2, fl_index, snore, te=2)
            breath.airway_ratio, breath.relative_peak = self.ratio, peak / 0.4
            breath.irregularity = self.irregularity
            self.therapy.process([breath])
            self.wait(4)


def pharynx(needs):
    return lambda cmh2o: 1 + 0.3 * (needs - cmh2o)
