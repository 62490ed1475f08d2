"""The mean of each channel in each short window."""

from torch import Tensor
from torch.nn import functional

from autotransfer.models.decoders.baseline import Baseline, baselines

WINDOW_SECONDS = 0.05
FEWEST_WINDOWS = 8
MOST_FEATURES = 320


@baselines.register("windowed_means")
class WindowedMeans(Baseline):
    """The textbook features of evoked responses (Blankertz et al. 2011). Windows widen to keep the features few."""

    title, cheap = "windowed means", True

    def features(self, x: Tensor) -> Tensor:
        signal = self.signal
        windows = min(round(signal.samples / signal.sfreq / WINDOW_SECONDS), MOST_FEATURES // signal.channels)
        return functional.adaptive_avg_pool1d(x, min(signal.samples, max(FEWEST_WINDOWS, windows))).flatten(1)
