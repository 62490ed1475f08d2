"""What a program needs to know to prepare trials for an exported model, and to read its answers."""

from typing import Any

import numpy as np

from autotransfer.models.model import Model
from autotransfer.reading.preparation.steps import baseline_samples, notch_sections
from autotransfer.reading.settings import ReadingOptions, for_model
from autotransfer.trials.filters import band_sections

# Signals this small are in volts. Larger ones may be in millivolts, microvolts, or an amplifier's own counts.
LARGEST_VOLTS = 7e-4


def metadata(model: Model) -> dict[str, Any]:
    """As plain JSON. What the model does not know or use is None."""
    layout, reading = model.layout, for_model(model.layout, ReadingOptions())
    sfreq, has_classes = layout.sfreq, model.task.has_classes
    baseline = baseline_samples(reading, sfreq, layout.samples) if reading.baseline and reading.window else None
    return {
        "task": model.task.name,
        "classes" if has_classes else "outputs": list(model.task.outputs),
        "channels": layout.ch_names,
        "sfreq": sfreq,
        "unit": "V" if 0 < (layout.amplitude or 0) < LARGEST_VOLTS else "as in the training data",
        "amplitude": layout.amplitude,
        "samples": layout.samples,
        "window": reading.window or (sfreq and (0, layout.samples / sfreq)),
        "step": reading.step,
        "scale": reading.scale,
        "reference": "average" if reading.averages else reading.reference or None,
        "notch": reading.notch or None,
        "band": reading.band,
        "filter": _sections(sfreq, reading) if sfreq else [],
        "baseline": baseline and (baseline.start, min(baseline.stop, layout.samples)),
        "reject": reading.reject,
        "aligned": model.aligned,
        "personal": model.personal,
    } | ({} if has_classes else {"intervals": _intervals(model)})


def _sections(sfreq: float, reading: ReadingOptions) -> list[list[float]]:
    """The notches and the band at the model's own rate, as second-order sections."""
    notches = notch_sections(sfreq, [hum for hum in reading.notch if hum < sfreq / 2], "The model")
    band = band_sections(sfreq, (reading.band[0], min(reading.band[1], sfreq / 2))) if reading.band else None
    return np.vstack([np.empty((0, 6)), *(part for part in (notches, band) if part is not None)]).tolist()


def _intervals(model: Model) -> list[dict[str, list[float]]] | None:
    """For each output, how far the 90% interval reaches to either side `at` some values."""
    if "intervals" not in model.findings:
        return None
    curves = []
    for output, at in enumerate(model.findings["intervals"]["at"]):
        high = model.interval(np.repeat(np.array(at)[:, None], model.task.width, axis=1))[1][:, output]
        curves.append({"at": at, "reach": (high - at).tolist()})
    return curves
