"""What travels to a cluster with a job: this package, the request, the space, plugins and, if small, the trials."""

import hashlib
import json
import shutil
from dataclasses import asdict, dataclass, replace
from pathlib import Path
from typing import Any, Self

from autotransfer.errors import InputError
from autotransfer.execution.remote.delivery import copy_ledger
from autotransfer.request import Request, Services
from autotransfer.resources import copy_package
from autotransfer.store.folder import RunFolder
from autotransfer.trials.packing import packed, unpacked
from autotransfer.trials.trials import Trials

ORDER, TRIALS, EARLIER = "order.json", "trials.npz", "earlier-run"
# Ray takes 100 MiB, and the rest of the upload needs some.
UPLOAD_BYTES = 95 * 2**20
BEST_COMPRESSION = 4


@dataclass(frozen=True)
class Order:
    """What a job is to do.

    It travels as a file, not as arguments or variables: Ray logs those, and a request may hold passwords.
    `data` is read on the cluster with the flags in `reading`, unless the trials travel. `known` is the id of the
    search whose results the submitter already holds.
    """

    request: Request
    data: str
    reading: dict[str, Any]
    plugins: list[str]
    known: str | None = None

    def pack(self, folder: Path, trials: Trials | None) -> str:
        """Write the job's folder, and return a digest of what decides the search's results."""
        from autotransfer.spaces.space import built_in_spaces

        if trials is not None:
            _write_trials(trials, folder / TRIALS)
        copy_package(folder)
        request = self.request
        if request.space not in built_in_spaces():
            request = replace(request, space=_copy(Path(request.space), folder, "space"))
        if request.warm_start:
            (folder / EARLIER).mkdir()
            copy_ledger(
                RunFolder(request.warm_start), request.services.storage, folder / EARLIER, ("weights", "arrays")
            )
            request = replace(request, warm_start=Path(EARLIER))
        plugins = [_copy(Path(file), folder, f"plugins/{number}") for number, file in enumerate(self.plugins)]
        content = asdict(replace(self, request=request, plugins=plugins))
        (folder / ORDER).write_text(json.dumps(content, default=str))
        settings = content["request"] | {"out": None, "services": None, "memory": None}
        files = [(folder / name).read_bytes().hex() for name in (request.space, *plugins) if (folder / name).is_file()]
        data = (self.data, self.reading) if trials is None else trials.fingerprints()
        return hashlib.sha256(json.dumps([settings, files, data], default=str).encode()).hexdigest()[:16]

    @classmethod
    def unpack(cls, out: Path) -> Self:
        """Read the order in the current directory, which is the job's folder."""
        content = json.loads(Path(ORDER).read_bytes())
        asked = content["request"]
        asked |= {key: tuple(value) for key, value in asked.items() if isinstance(value, list)}
        earlier = asked["warm_start"] and Path(asked["warm_start"])
        asked |= {"out": out, "warm_start": earlier, "services": Services(**asked["services"])}
        return cls(**content | {"request": Request(**asked)})


def travelled_trials() -> Trials | None:
    return unpacked(Path(TRIALS).read_bytes()) if Path(TRIALS).exists() else None


def _copy(file: Path, folder: Path, inner: str) -> str:
    (folder / inner).mkdir(parents=True)
    shutil.copyfile(file, folder / inner / file.name)
    return f"{inner}/{file.name}"


def _write_trials(trials: Trials, path: Path) -> None:
    """Write the prepared trials, so that any kind of DATA travels as one file."""
    size = trials.X.nbytes
    if size <= BEST_COMPRESSION * UPLOAD_BYTES:
        size = path.write_bytes(packed(replace(trials, X=trials.X[:])))
    if size > UPLOAD_BYTES:
        raise InputError(
            f"The trials of {trials.source} take {size / 2**20:,.0f} MiB, and Ray uploads at most 100 MiB with a job. "
            "Put the data, or a store that autotransfer prepare made of them, where the cluster can read it, and name "
            "that path with --on-cluster, or a URI such as s3://BUCKET/NAME. A lower --resample may also do."
        )
