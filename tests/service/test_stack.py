"""docker/, and `submit` through the stack's own commands."""

import json
import os
import shlex
import shutil
import signal
import subprocess
from collections import Counter
from importlib.metadata import version
from urllib.parse import urlencode

import pytest
import typer
import yaml

from autotransfer import load
from autotransfer.cli import app
from autotransfer.store.folder import RunFolder
from autotransfer.switches import SILENT
from tests.searching import write_space
from tests.service.processes import FAULTY
from tests.service.spaces import STACKED
from tests.service.stack import DOCKER, Stack, composed, image_environment, make_secrets

JOBS, MLFLOW, OPTUNA = (f"http://127.0.0.1:{port}" for port in (8265, 5000, 8080))
PLUGIN = """
import os
from pathlib import Path

from autotransfer import Dependence, register_adapter, register_censor, register_encoder, register_reader
from autotransfer.reading.readers.numpy_files import NPZ
from autotransfer.features.base import encoders
from autotransfer.models.adapters.offset import Offset

@register_censor("my_censor")
class Censor(Dependence):
    def forward(self, z, cells):
        return z.square().mean()

@register_encoder("my_encoder")
class Encoder(encoders["spectrum"]):
    pass

@register_reader("my_reader")
class Reader(NPZ):
    endings = (".mine",)

@register_adapter("my_adapter")
class Adapter(Offset):
    def learn(self, seen, label):
        Path(os.environ["FAULTS"], f"adapted on {os.uname().nodename}").touch()
        return super().learn(seen, label)
"""
PLUGGED = STACKED | {
    "heads": {"parameters": {"encoder": ["covariance", "my_encoder"]}},
    "backbone": STACKED["backbone"] | {"parameters": {"encoder": ["my_encoder"]}},
    "tune": STACKED["tune"] | {"parameters": {"censor": ["my_censor"]}},
}


def test_secrets_are_generated_private_and_kept(tmp_path):
    first, second = make_secrets(tmp_path / "a"), make_secrets(tmp_path / "b")
    assert len({*first.values(), *second.values()}) == 4 and all(len(value) == 64 for value in first.values())
    assert (tmp_path / "a").stat().st_mode & 0o077 == 0
    assert make_secrets(tmp_path / "a") == first


def test_the_compose_files_are_valid_publish_on_loopback_only_and_have_no_default_secrets(tmp_path):
    make_secrets(tmp_path / "secrets")
    services = composed(tmp_path / "secrets", "compose.gpu.yaml")
    ports = [port for service in services.values() for port in service.get("ports", ())]
    assert len(ports) == 3 and all("127.0.0.1" in str(port) for port in ports)
    assert all(service["healthcheck"]["test"] for service in services.values())
    (tmp_path / "none").touch()
    with pytest.raises(subprocess.CalledProcessError) as refusal:
        composed(tmp_path / "none")
    assert "make-secrets.sh" in refusal.value.stderr


def test_the_image_switches_off_the_same_calls_as_the_package():
    assert SILENT.items() <= image_environment().items()


def test_the_rayjob_example_is_a_command_that_search_accepts():
    _, name, *arguments = shlex.split(yaml.safe_load((DOCKER / "rayjob.yaml").read_text())["spec"]["entrypoint"])
    assert typer.main.get_command(app).commands[name].make_context(name, arguments).params["gpus_per_trial"] == 0.25


def test_the_rayjob_example_leaves_the_token_and_the_number_of_workers_to_the_operator():
    text = (DOCKER / "rayjob.yaml").read_text()
    cluster = yaml.safe_load(text)["spec"]["rayClusterSpec"]
    assert cluster["authOptions"]["mode"] == "token" and "RAY_AUTH_" not in json.dumps(yaml.safe_load(text))
    assert f"secret generic {cluster['authOptions']['secretName']} --from-literal=auth_token=" in text
    assert cluster["rayVersion"].split(".")[:2] == version("ray").split(".")[:2]
    # A search refuses a cluster that has no worker yet.
    assert cluster["enableInTreeAutoscaling"] and cluster["workerGroupSpecs"][0]["minReplicas"] >= 1


@pytest.mark.slow
def test_searches_are_submitted_stopped_resumed_and_fetched_through_the_stack(bench, undisturbed):
    with Stack(bench) as stack:
        stack.up()
        for node in ("ray-head", "ray-worker"):
            log = (stack.homes[node] / "ray/session_latest/logs/raylet.out").read_text()
            assert "store to use up to 3.86" in log and "directory /dev/shm" in log  # GB, of the 4 GiB of shm_size
        token, password = stack.secrets["RAY_AUTH_TOKEN"], stack.secrets["POSTGRES_PASSWORD"]

        def client(*arguments, **environment):
            environment = {"RAY_AUTH_TOKEN": token, "HOME": str(bench.folder)} | environment
            return bench.autotransfer(*arguments, under=stack.inside, **environment)

        submit = ["submit", "--address", JOBS, "--space", bench.space]
        first = ["--plugin", FAULTY, *submit, bench.data, "--out", bench.out]
        first += ["--storage", f"postgresql://autotransfer:{password}@postgres/autotransfer"]
        assert "token is missing or wrong" in client(*first, RAY_AUTH_TOKEN="").ends_with(2).stderr

        bench.switch("hold-tune")
        followed = client(*first)
        followed.until(lambda: "Stage " in followed.stderr and len(bench.held("tune")) > 0, "the job's log")
        os.killpg(followed.process.pid, signal.SIGINT)
        assert "autotransfer attach" in followed.ends_with(130).stderr
        assert client("stop", bench.out).ends_with(0).stdout.startswith("Stopped")
        bench.switch("hold-tune", False)
        assert "autotransfer attach" in client(*first, "--detach").ends_with(0).stdout
        attached = client("attach", bench.out).ends_with(0)
        assert "Resuming" in attached.stderr and str(bench.out / "report.html") in attached.stdout

        assert bench.scores() == undisturbed
        records = bench.records()
        assert len(bench.journal()) <= len(records) + 2
        assert RunFolder(bench.out).status()["state"] == "finished" and (bench.out / "report.html").stat().st_size
        assert len(load(bench.out).classes_) == 2
        assert {entry["host"] for entry in bench.journal()} == {"ray-worker"}

        check_plugins(bench, client)

        title = RunFolder(bench.out).ledger().search().title
        check_dashboards(stack, title, records, bench.summary()["leaderboard"])
        written = [*stack.homes["ray-head"].glob("ray/session_2*/logs/**/*"), *bench.out.rglob("*")]
        written += [*stack.homes["mlflow"].rglob("*"), *bench.folder.glob("*.err"), *bench.folder.glob("*.out")]
        written += stack.homes["ray-worker"].glob("ray/session_2*/**/*")
        # The second is how Ray reports that it tried a public address.
        for unwanted in (password.encode(), b"via external connectivity"):
            assert [path for path in written if path.is_file() and unwanted in path.read_bytes()] == []


def check_plugins(bench, client):
    """A search with a plug-in of each kind, from exact heads to stacks, scores on the cluster as it does here."""
    plugin, there, here = (bench.folder / name for name in ("mine.py", "there", "here"))
    plugin.write_text(PLUGIN)
    data, space = shutil.copyfile(bench.data, bench.folder / "trials.mine"), write_space(bench.folder, PLUGGED)
    submit = ["submit", f"file://{data}", "--address", JOBS]
    client("--plugin", plugin, *submit, "--space", space, "--out", there).ends_with(0)
    assert (bench.folder / "adapted on ray-head").exists()
    assert json.loads((there / "summary.json").read_text())["fits"]["failed"] == 0
    client("--plugin", plugin, "search", data, "--workers", 0, "--space", space, "--out", here).ends_with(0)
    scores = (there / "scores.csv").read_text()
    assert ",my_censor," in scores and "exact-my_encoder" in scores
    assert scores == (here / "scores.csv").read_text()


def check_dashboards(stack, title, records, leaderboard):
    """Both hold the two searches apart, and a browser shows the first one's runs."""
    query = urlencode({"experiment_name": title})
    experiment = json.loads(stack.get(f"{MLFLOW}/api/2.0/mlflow/experiments/get-by-name?{query}"))["experiment"]
    body = json.dumps({"experiment_ids": [experiment["experiment_id"]]})
    runs = json.loads(stack.get(f"{MLFLOW}/api/2.0/mlflow/runs/search", body))["runs"]
    kinds = Counter(
        (tag["value"], run["info"]["status"]) for run in runs for tag in run["data"]["tags"] if tag["key"] == "kind"
    )
    expected = {"fit": len(records), "candidate": len(leaderboard), "search": 1}
    assert kinds == {(kind, "FINISHED"): count for kind, count in expected.items()}
    assert list(stack.homes["mlflow"].glob("artifacts/**/report.html"))

    studies = {
        study["study_name"]: study["study_id"]
        for study in json.loads(stack.get(f"{OPTUNA}/api/studies"))["study_summaries"]
    }
    trials = json.loads(stack.get(f"{OPTUNA}/api/studies/{studies[title]}"))["trials"]
    assert len(studies) == 2 and len(trials) == len({record.config for record in records if record.stage == "tune"})
