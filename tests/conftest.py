import os
import shutil
from pathlib import Path

import pytest
import torch
from hypothesis import settings

from autotransfer.candidates.estimators.own import own_candidates
from autotransfer.features.base import encoders
from autotransfer.switches import stay_local

stay_local()
torch.set_num_threads(1)
settings.register_profile("quick", derandomize=True, max_examples=40, deadline=None, database=None)
settings.load_profile("quick")


@pytest.fixture(scope="session")
def real_data():
    """The folder that holds trials/, recordings/ and formats/."""
    folder = os.environ.get("AUTOTRANSFER_TEST_DATA")
    if not folder:
        pytest.skip("needs real recordings: set AUTOTRANSFER_TEST_DATA")
    return Path(folder).resolve()


@pytest.fixture(scope="module")
def browser():
    """Headless Chromium, which can reach nothing but loopback."""
    from playwright.sync_api import sync_playwright

    executable = shutil.which("chromium")
    if not executable:
        pytest.skip("needs chromium on PATH")
    flags = ["--disable-gpu", "--disable-quic", "--no-first-run", "--disable-background-networking"]
    flags += ["--disable-component-update", "--disable-sync", "--no-proxy-server"]
    flags += ["--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1"]
    with sync_playwright() as playwright:
        chromium = playwright.chromium.launch(executable_path=executable, args=flags, chromium_sandbox=os.geteuid() > 0)
        yield chromium
        chromium.close()


@pytest.fixture(scope="module", autouse=True)
def _own_models_are_forgotten():
    """A registered candidate joins every later search, and a torch module's encoder every list of encoders."""
    registries = encoders, own_candidates
    before = [{name: registry[name] for name in registry} for registry in registries]
    yield
    for registry, classes in zip(registries, before, strict=True):
        registry._classes = classes
