import json
import re
from urllib.error import HTTPError
from urllib.request import ProxyHandler, build_opener

import psutil
import pytest

from tests.course.support import QLIB, running_lab

fetch = build_opener(ProxyHandler({})).open


def test_lab_opens_the_first_notebook_privately(tmp_path):
    with running_lab([*QLIB, "lab", tmp_path / "my work"], tmp_path) as (address, output):
        assert "WARNING" not in output
        origin, port, token = re.fullmatch(r"(http://[\d.]+:(\d+))/.*\?(token=\w+)", address).groups()
        assert "/lab/tree/notebooks/00_start.ipynb?" in address
        assert json.load(fetch(f"{origin}/api/contents/notebooks/00_start.ipynb?{token}"))["type"] == "notebook"
        with pytest.raises(HTTPError, match="403"):
            fetch(f"{origin}/api/contents")

        page = fetch(address).read().decode()
        settings = json.loads(re.search(r'id="jupyter-config-data"[^>]*>(.*?)</script>', page, re.DOTALL)[1])
        assert settings["news"] == {"disabled": True}
        assert "@jupyterlab/apputils-extension:announcements" in settings["disabledExtensions"]
        assert not settings["extensionManager"]["can_install"]
        sockets = [found.laddr for child in psutil.Process().children() for found in child.net_connections()]
        assert {socket.ip for socket in sockets if socket.port == int(port)} == {"127.0.0.1"}
