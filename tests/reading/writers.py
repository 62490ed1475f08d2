"""Files in formats that MNE reads and does not write, laid out byte by byte as each format's description says."""

import struct

import numpy as np


def _fields(width, values):
    return "".join(str(value).ljust(width)[:width] for value in values).encode()


def edf(path, signals, sfreq, annotations=(), record_starts=None, start="10.00.00"):
    """EDF+, or BDF by the ending, in records of a second. `signals` are whole microvolts by name.

    `annotations` are (onset, duration, text) by the clock. `record_starts` make the file discontinuous.
    """
    width = 3 if path.suffix == ".bdf" else 2
    records = len(next(iter(signals.values()))) // sfreq if signals else 1
    names, counts = list(signals), [len(values) // records for values in signals.values()]
    texts = [f"+{time:g}\x14\x14\0" for time in (range(records) if record_starts is None else record_starts)]
    texts[0] += "".join(f"+{onset:g}\x15{duration:g}\x14{text}\x14\0" for onset, duration, text in annotations)
    if annotations:
        names.append("EDF Annotations")
        counts.append(len(texts[0].encode()) // width + 8)
    kind = "24BIT" if width == 3 else "EDF+C" if record_starts is None else "EDF+D"
    size, top = len(names), 2 ** (8 * width - 1)
    content = (b"\xffBIOSEMI" if width == 3 else b"0       ") + _fields(80, ["X X X X", "Startdate X X X X"])
    content += _fields(8, ["01.01.20", start, 256 * (size + 1)]) + _fields(44, [kind])
    content += _fields(8, [records, 1 if signals else 0]) + _fields(4, [size]) + _fields(16, names)
    for field, value in ((80, ""), (8, "uV"), (8, -top), (8, top - 1), (8, -top), (8, top - 1), (80, "")):
        content += _fields(field, [value] * size)
    content += _fields(8, counts) + _fields(32, [""] * size)
    for record in range(records):
        for values, count in zip(signals.values(), counts, strict=False):
            piece = np.asarray(values[record * count : (record + 1) * count]).astype("<i4")
            content += piece.view(np.uint8).reshape(-1, 4)[:, :width].tobytes()
        if annotations:
            content += texts[record].encode().ljust(counts[-1] * width, b"\0")
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_bytes(content)
    return path


def gdf(path, signals, sfreq, events):
    """GDF 1.25. `events` are (sample from 0, code)."""
    size, values = len(signals), np.array(list(signals.values()), "<i2")
    content = b"GDF 1.25" + _fields(80, ["X X", "X"]) + b"2020010110000000" + struct.pack("<q44x", 256 * (size + 1))
    content += struct.pack("<q3I", values.shape[1] // sfreq, 1, 1, size)
    content += _fields(16, signals) + _fields(80, [""] * size) + _fields(8, ["uV"] * size)
    for kind in ("<f8", "<i8"):
        content += np.repeat([-32768, 32767], size).astype(kind).tobytes()
    content += _fields(80, [""] * size) + np.repeat([sfreq, 3], size).astype("<u4").tobytes() + bytes(32 * size)
    content += values.reshape(size, -1, sfreq).transpose(1, 0, 2).tobytes()
    samples, codes = np.transpose(events)
    content += b"\x01" + sfreq.to_bytes(3, "little") + struct.pack("<I", len(events))
    path.write_bytes(content + (samples + 1).astype("<u4").tobytes() + codes.astype("<u2").tobytes())
    return path


def xdf(path, *streams):
    """Each stream is (name, type, nominal rate, stamps, samples, channel names or None). Text samples are markers."""

    def chunk(tag, body):
        return struct.pack("<BIH", 4, len(body) + 2, tag) + body

    content = b"XDF:" + chunk(1, b"<?xml version='1.0'?><info><version>1.0</version></info>")
    for number, (name, kind, rate, stamps, samples, labels) in enumerate(streams, 1):
        is_text, own = isinstance(samples[0], str), struct.pack("<I", number)
        channels = "".join(f"<channel><label>{label}</label></channel>" for label in labels or ())
        info = (
            f"<?xml version='1.0'?><info><name>{name}</name><type>{kind}</type><nominal_srate>{rate}</nominal_srate>"
            f"<channel_count>{1 if is_text else len(samples[0])}</channel_count>"
            f"<channel_format>{'string' if is_text else 'float32'}</channel_format>"
            f"<desc>{channels and f'<channels>{channels}</channels>'}</desc></info>"
        )
        body = own + struct.pack("<BI", 4, len(samples))
        for stamp, sample in zip(stamps, samples, strict=True):
            values = bytes([1, len(sample)]) + sample.encode() if is_text else np.asarray(sample, "<f4").tobytes()
            body += struct.pack("<Bd", 8, stamp) + values
        content += chunk(2, own + info.encode()) + chunk(3, body) + chunk(4, own + struct.pack("<2d", stamps[0], 0))
    path.write_bytes(content)
    return path


def table(path, columns, above=(), header=True, delimiter=","):
    """A text table of `columns`, a dict or (title, cells) pairs. A column may be one value, or end early."""
    pairs = list(columns.items() if isinstance(columns, dict) else columns)
    length = max(np.size(cells) for _, cells in pairs)
    cells = [[*cells, *[""] * (length - len(cells))] if np.ndim(cells) else [cells] * length for _, cells in pairs]
    rows = [[title for title, _ in pairs]] if header else []
    lines = [*above, *(delimiter.join(map(str, row)) for row in (*rows, *zip(*cells, strict=True)))]
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text("\n".join(lines) + "\n")
    return path


def noise(channels, samples, seed=0):
    """Whole numbers, which every format stores exactly."""
    return np.random.default_rng(seed).integers(-99, 100, (channels, samples))


def pulses(samples, codes, held=1, idle=0):
    """A trigger port that sends `codes`, a dict by sample."""
    port = np.full(samples, idle, object if isinstance(idle, str) else int)
    for sample, code in codes.items():
        port[sample : sample + held] = code
    return port


def windows(signal, starts, samples):
    return np.stack([signal[:, start : start + samples] for start in starts])
