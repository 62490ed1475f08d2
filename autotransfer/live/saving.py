"""Save the model as it learns, so that a crash loses only the last few seconds."""

import math
import time
from pathlib import Path

from autotransfer.errors import InputError
from autotransfer.live.decisions import Decider
from autotransfer.live.stream import Notify
from autotransfer.models.files import keep_earlier

SAVE_SECONDS = 5


class Saver:
    def __init__(self, decider: Decider, folder: Path, notify: Notify) -> None:
        self._decider, self.folder, self._notify = decider, folder, notify
        self._saved, self._tried_at = 0, -math.inf
        self._has_kept = self._has_failed = False

    def now_and_then(self) -> None:
        """Call this between decisions. If saving fails, decoding goes on, and it is tried again."""
        if self._decider.learnt == self._saved or time.monotonic() < self._tried_at + SAVE_SECONDS:
            return
        try:
            self.save()
        except InputError as error:
            if not self._has_failed:
                self._notify(f"{error} Decoding goes on, and saving is tried again every {SAVE_SECONDS} s.")
            self._has_failed = True
        self._tried_at = time.monotonic()

    def save(self) -> None:
        if not self._has_kept and (earlier := keep_earlier(self.folder)):
            self._notify(f"{self.folder} held a model already, which is now in {earlier}.")
        self._has_kept = True
        self._decider.model.save(self.folder)
        self._saved = self._decider.learnt
        if self._has_failed:
            self._has_failed = False
            self._notify(f"Saving to {self.folder} works again.")
