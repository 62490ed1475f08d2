"""`--storage`: how its URL is read, and searches that share it."""

import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing

import pytest

from autotransfer.errors import InputError
from autotransfer.request import Services
from autotransfer.store.database import Database, without_password
from autotransfer.store.folder import RunFolder
from autotransfer.trials.simulate import simulate
from tests.searching import search_in_process
from tests.service.postgres import USER, Postgres
from tests.service.processes import free_port


@pytest.mark.parametrize("scheme", ["postgres", "postgresql", "postgresql+psycopg"])
def test_every_usual_spelling_is_one_database_and_loses_its_password(scheme):
    url = f"{scheme}://me:s%40cret@127.0.0.1/runs?password=s3cret&sslmode=require"
    assert without_password(url) == "postgresql+psycopg://me@127.0.0.1/runs?sslmode=require"


@pytest.mark.parametrize(
    "url", ["postgresql://me:my@secret@127.0.0.1/runs", "me:secret", "postgresql://me:secret@127.0.0.1:x/", "sqlite://"]
)
def test_a_url_that_cannot_be_used_is_refused_without_being_repeated(url):
    with pytest.raises(InputError, match="--storage") as refusal:
        Database(url)
    assert "secret" not in str(refusal.value)


def test_searches_that_start_together_share_one_new_sqlite_file(tmp_path):
    code = "import sys; from autotransfer.store.database import Database; print(); input(); Database(sys.argv[1])"
    command = [sys.executable, "-uc", code, f"sqlite:///{tmp_path}/shared.db"]
    starters = [subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE) for _ in range(3)]
    for starter in starters:
        starter.stdout.readline()
    with ThreadPoolExecutor(3) as pool:
        list(pool.map(lambda starter: starter.communicate(b"\n"), starters))
    assert [starter.returncode for starter in starters] == [0, 0, 0]


@pytest.mark.slow
def test_searches_share_postgresql_and_a_wrong_address_neither_sticks_nor_restarts_one(tmp_path):
    port, trials = free_port(), simulate(subjects=6)

    def search(name, password="right", database="postgres", **request):
        url = f"postgresql://{USER}:{password}@127.0.0.1:{port}/{database}"
        summary = search_in_process(trials, tmp_path / name, services=Services(storage=url), **request)
        ledger = RunFolder(tmp_path / name).ledger(url)
        with closing(ledger.database):
            assert ledger.counts() == summary["fits"]
        return summary["fits"]["done"]

    server = Postgres("right", port)
    try:
        server.start()
        server.run("CREATE DATABASE other")
        with pytest.raises(InputError, match="password authentication failed") as refusal:
            search("a", password="mistyped", trials=0)
        assert "mistyped" not in str(refusal.value) and not (tmp_path / "a" / "run.json").exists()
        first = search("a", trials=0)
        assert search("b", trials=1) > first == search("a", trials=0)
        with pytest.raises(InputError, match="does not hold it"):
            search("a", database="other", trials=0)
    finally:
        server.remove()
