import socket

import pytest

from dashboard.server import serve
from nmcore.errors import InputError


def test_a_busy_port_is_refused_with_the_remedy():
    with socket.create_server(("127.0.0.1", 0)) as taken, pytest.raises(InputError, match=r"is in use.*--port"):
        serve(None, port=taken.getsockname()[1], show=False)
