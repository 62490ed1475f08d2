import http.server
import threading

import pytest

from autotransfer.errors import InputError
from autotransfer.execution.cluster import Cluster
from autotransfer.execution.ray_internals import JOB_VARIABLE
from autotransfer.request import Services
from tests.service.processes import free_port


@pytest.mark.parametrize("address", ["http://127.0.0.1:8265", "ray://127.0.0.1:10001", "127.0.0.1", "127.0.0.1:port"])
def test_an_address_of_the_wrong_kind_points_to_submit(address):
    with pytest.raises(InputError, match="autotransfer submit"):
        Cluster(Services(address=address)).start()


def test_an_address_where_nothing_listens_is_refused_at_once():
    with pytest.raises(InputError, match="No Ray cluster answers"):
        Cluster(Services(address=f"127.0.0.1:{free_port()}")).start()


def test_the_dashboards_port_is_told_from_the_heads():
    class Web(http.server.BaseHTTPRequestHandler):
        default_request_version = "HTTP/1.0"
        error_message_format = ""  # the client hangs up after the first bytes

    with http.server.HTTPServer(("127.0.0.1", 0), Web) as server:
        threading.Thread(target=server.handle_request, daemon=True).start()
        with pytest.raises(InputError, match="is a web server"):
            Cluster(Services(address=f"127.0.0.1:{server.server_port}")).start()


def test_ray_address_counts_only_inside_a_job(monkeypatch):
    monkeypatch.setenv("RAY_ADDRESS", "127.0.0.1:6379")
    monkeypatch.delenv(JOB_VARIABLE, raising=False)
    assert Cluster(Services()).address is None
    monkeypatch.setenv(JOB_VARIABLE, "{}")
    assert Cluster(Services()).address == "127.0.0.1:6379"
