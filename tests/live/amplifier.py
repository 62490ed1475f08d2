"""Real LSL outlets, which obey a JSON list [method, arguments] on each line of standard input.

Start it only through `network.Network`: LSL announces itself on every interface.
"""

import json
import socket
import sys
import time

import numpy as np
import pylsl


class Amplifier:
    def __init__(self):
        self.outlets, self.origin, self.inlet = {}, None, None

    def open(self, name, labels=(), rate=0, unit="microvolts", text=False, named=True, source="id"):
        kind = ("Markers", 1, 0, "string") if text else ("EEG", len(labels), rate, "float32")
        info = pylsl.StreamInfo(name, *kind, f"{source} of {name}")
        channels = info.desc().append_child("channels")
        for label in labels if named else ():
            channels.append_child("channel").append_child_value("label", label).append_child_value("unit", unit)
        self.outlets[name] = pylsl.StreamOutlet(info)

    def close(self, name):
        del self.outlets[name]

    def wait(self, name):
        assert self.outlets[name].wait_for_consumers(120)

    def play(self, name, file, rate, start, stop, markers=(), ahead=0):
        """Send the seconds from `start` to `stop` in real time, stamped as if the file had never stopped.

        The signal's clock is `ahead` of the markers' by some seconds, or is Unix time.
        """
        ahead = time.time() - pylsl.local_clock() if ahead == "unix" else ahead
        signal = np.load(file)
        self.origin = self.origin or pylsl.local_clock() - start
        began, chunk = time.monotonic(), rate // 20
        for first in range(round(start * rate), round(stop * rate), chunk):
            time.sleep(max(0, began + (first + chunk) / rate - start - time.monotonic()))
            stamp = self.origin + (first + chunk - 1) / rate
            self.outlets[name].push_chunk(signal[:, first : first + chunk].T.tolist(), stamp + ahead)
            for stream, onset, text in markers:
                if first <= onset * rate < first + chunk:
                    self.outlets[stream].push_sample([text], self.origin + onset)

    def mne_player(self, file):
        import mne
        from mne_lsl.player import PlayerLSL

        mne.set_log_level("ERROR")

        self.outlets["player"] = PlayerLSL(file, name="Player").start()

    def listen(self, name):
        self.inlet = pylsl.StreamInlet(pylsl.resolve_byprop("name", name, timeout=60)[0])
        self.inlet.open_stream(60)
        return self.inlet.info(60).get_channel_labels()

    def heard(self):
        """The samples of the stream that it listens to, and their seconds in the file that it plays."""
        samples, stamps = self.inlet.pull_chunk(1.0)
        return samples, [stamp - self.origin for stamp in stamps]


if __name__ == "__main__":
    assert [name for _, name in socket.if_nameindex() if name.startswith(("eth", "en", "wl"))] == []
    amplifier = Amplifier()
    for line in sys.stdin:
        method, arguments = json.loads(line)
        print(json.dumps(getattr(amplifier, method)(**arguments)), flush=True)
