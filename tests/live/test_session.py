"""Keeping up, on a clock that the test sets."""

import pytest

from autotransfer.live import replay, session
from autotransfer.live.decisions import Decider, Rules
from autotransfer.reading.settings import ReadingOptions, for_model


class Clock:
    now = 0.0

    def monotonic(self):
        return self.now

    def sleep(self, seconds):
        self.now += seconds


@pytest.fixture
def play(model, live_folder, monkeypatch):
    """Replays in real time to a reader who takes `seconds(decision)` for each. Gives (onset, delay) pairs."""

    def run(seconds):
        clock, messages, seen = Clock(), [], []
        for module in (replay, session):
            monkeypatch.setattr(module, "time", clock)
        source = replay.Replay(str(live_folder / "new_raw.fif"), {}, model.layout, True, messages.append)
        decider = Decider(model, source.description, for_model(model.layout, ReadingOptions(step=0.1)), Rules(), print)
        running = session.Session(source, decider, messages.append)
        for decision, delay in running.decisions():
            seen.append((decision.onset, delay))
            clock.sleep(seconds(decision))
        assert running.decided + running.skipped == 191
        return seen, messages

    return run


def test_a_reader_who_keeps_up_gets_every_decision_at_its_time(play):
    seen, messages = play(lambda decision: 0.05)
    assert len(seen) == 191 and messages == []
    assert all(0 <= delay < 0.01 for _, delay in seen)


def test_after_a_stall_it_skips_to_the_newest_window_and_says_so(play):
    seen, [message] = play(lambda decision: 3 if decision.onset == 5 else 0)
    assert [onset for onset, _ in seen if 4.9 < onset < 8.15] == [5, 8, 8.1]
    assert "skipped 29 windows" in message


def test_under_lasting_overload_the_delay_stays_bounded(play):
    seen, messages = play(lambda decision: 0.15)
    assert max(delay for _, delay in seen) < 0.5
    assert 1 < len(messages) <= 5
