import numpy as np
import pytest

from autotransfer.live.stream import Gap
from autotransfer.live.timeline import Timeline

RATE = 250
EXACT = 1000 + np.arange(20 * RATE) / RATE


def gaps(stamps, chunk=10):
    """(samples before it, its length) of each gap that is found, with the timeline and its messages."""
    messages, found, seen = [], [], 0
    timeline = Timeline(RATE, "The stream", messages.append)
    for part in np.split(stamps, range(chunk, len(stamps), chunk)):
        for piece in timeline.pieces(part[None], part):
            if isinstance(piece, Gap):
                found.append((seen, piece.samples))
            else:
                seen += piece.shape[1]
    assert seen == len(stamps)
    return found, timeline, messages


def late_chunks():
    return EXACT + np.repeat(np.random.default_rng(0).uniform(0, 0.04, len(EXACT) // 10), 10)


def bursts():
    """Fifty samples at a time, each stamped as it is pushed."""
    return np.repeat(EXACT[49::50], 50) + np.tile(np.arange(50), len(EXACT) // 50) * 1e-5


@pytest.mark.parametrize("chunk", [1, 10, 999])
def test_exact_stamps_show_a_single_lost_sample(chunk):
    found, timeline, messages = gaps(np.delete(EXACT, [500, *range(2000, 2030)]), chunk)
    assert (found, timeline.count, messages) == ([(500, 1), (1999, 30)], len(EXACT), [])


@pytest.mark.parametrize("stamps", [late_chunks(), bursts()], ids=["late chunks", "bursts"])
def test_jitter_is_no_loss_and_hides_no_long_one(stamps):
    assert gaps(stamps)[0] == []
    [(where, length)] = gaps(np.delete(stamps, range(2000, 2250)))[0]
    assert (where, length) == (2000, pytest.approx(250, abs=50))


def test_a_marker_finds_its_sample_across_a_gap_and_a_drifting_clock():
    stamps = 1000 + np.arange(5000) / RATE * 1.001
    _, timeline, _ = gaps(np.delete(stamps, range(100, 200)))
    assert timeline.onset(stamps[4000]) == pytest.approx(4000 / RATE)
    assert timeline.stamp(4000) == stamps[4000]


def test_a_wrongly_declared_rate_is_named_once():
    [message] = gaps(1000 + np.arange(5000) / 200)[2]
    assert "declares 250 Hz" in message and "200 Hz" in message


def test_a_stream_that_returns_with_a_new_clock_has_a_gap_as_long_as_it_was_away():
    _, timeline, _ = gaps(EXACT)
    assert timeline.resumed(3.0, away=2, cause="").samples == pytest.approx(2 * RATE, abs=1)
    assert len(timeline.pieces(np.zeros((1, 5)), 3 + np.arange(5) / RATE)) == 1
