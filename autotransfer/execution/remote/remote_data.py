"""DATA that a job reads on the cluster, from object storage."""

import tempfile
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path, PurePosixPath

from autotransfer.errors import InputError
from autotransfer.tracking import addresses
from autotransfer.trials.store import Location


@contextmanager
def local_copy(data: str) -> Iterator[str]:
    """DATA as it can be read here. A URI's files are downloaded with the credentials that Arrow finds, but no store."""
    if "://" not in data or _is_store(data):
        yield data
        return
    from pyarrow import ArrowException, fs

    with tempfile.TemporaryDirectory() as scratch:
        try:
            system, root = fs.FileSystem.from_uri(data)
            source = PurePosixPath(root)
            found = [system.get_file_info(root)]
            if found[0].type == fs.FileType.Directory:
                found = system.get_file_info(fs.FileSelector(root, recursive=True))
            files = [entry.path for entry in found if entry.type == fs.FileType.File]
            if not files:
                raise FileNotFoundError("no file is there")
            for file in files:
                target = Path(scratch, PurePosixPath(file).relative_to(source.parent))
                target.parent.mkdir(parents=True, exist_ok=True)
                fs.copy_files(file, str(target), source_filesystem=system)
        except (OSError, ArrowException) as error:
            raise InputError(
                f"The cluster cannot read {addresses.public(data)}: {addresses.redact(str(error), data)}. "
                "Check the URI (s3://, gs://, hdfs:// or file://) and the head node's credentials."
            ) from None
        yield str(Path(scratch, source.name))


def _is_store(uri: str) -> bool:
    with suppress(InputError, OSError):  # downloading it says what is wrong
        return Location(uri).manifest() is not None
    return False
