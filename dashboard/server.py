"""Serving the page to this machine alone."""

import errno
import socket
import sys

from panel.io.server import get_server

from dashboard.page import page
from dashboard.screens.fit.inputs import Batch
from nmcore.errors import InputError
from nmcore.model.parameters import Model

ADDRESS = "127.0.0.1"


def serve(model: Model | None, *, port: int, show: bool, opening: Batch | None = None) -> None:
    """Serve the page at `/` until interrupted. Port 0 takes any free port, and `show` opens a browser."""
    try:
        # The port must be known before the server starts, since the allowed origins name it.
        with socket.create_server((ADDRESS, port)) as trial:
            port = trial.getsockname()[1]
        # With no origins named, Bokeh would take websockets from localhost but not from 127.0.0.1.
        server = get_server(
            {"/": lambda: page(model, opening)},
            port=port,
            address=ADDRESS,
            websocket_origin=[f"{host}:{port}" for host in (ADDRESS, "localhost")],
            title="nmlearn",
            show=show,
        )
    except (OSError, OverflowError) as error:
        cause = "is in use" if getattr(error, "errno", None) == errno.EADDRINUSE else f"cannot be used ({error})"
        raise InputError(f"port {port} {cause}. Choose another with --port.") from None
    server.start()
    print(f"nmlearn is at http://{ADDRESS}:{port}/ (Ctrl-C ends it)", file=sys.stderr, flush=True)
    server.io_loop.start()
