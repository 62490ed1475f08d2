"""DATA that a job reads on the cluster, from object storage."""

import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path, PurePosixPath

from autotransfer.errors import InputError
from autotransfer.tracking import addresses


@contextmanager
def local_copy(data: str) -> Iterator[str]:
    """A local path to DATA. A URI's file or folder is downloaded, with the credentials that Arrow finds."""
    if "://" not in data:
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
