"""What the built-in policy is compared with."""

from collections import deque

from rtresp.control import Policy, Proposal


class FlowOnly(Policy):
    """ResMed's AutoSet rules as Johnson and Johnson (2015) tabulate them, less its oscillation.

    It reads no cause, impedance or change point. Flow limitation and snore are on our scales.
    """

    topics = frozenset({"breath", "event", "status"})

    def __init__(self):
        self.limitation = deque([0.0] * 3, maxlen=3)
        self.snoring = self.leaky = False
        self.fall_per_s = self.apnea_fall_until = 0.0

    def update(self, message):
        floor = self.limits.min_cmh2o
        if message.topic == "status":
            self.leaky = (message.leak or 0) > 0.4
            return Proposal(max(self.target - self.fall_per_s, floor), "coming down")
        low = (20 - self.target) / 16  # 1 at 4 cmH2O, 0 at 20
        if message.topic == "breath":
            self.limitation.append(max(2 * message.fl_index - 1, 0))
            rise = 0.6 * low * (sum(self.limitation) / 3 * (not self.leaky) + self.snoring)
            fall_s = 2400 if message.t < self.apnea_fall_until else 1200
        elif message.kind == "apnea" and message.state == "closed":
            rise, fall_s = (0.5 + 2.5 * low) * message.duration / 10, 2400
            self.apnea_fall_until = message.t + fall_s
        else:
            if message.kind == "snore":
                self.snoring = message.state == "open"
            return None
        if not rise:
            return None
        self.fall_per_s = (self.target + rise - floor) / fall_s
        return Proposal(self.target + rise, "obstruction")
