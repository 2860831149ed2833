"""Real faults for the store: a process that dies, and a network that fails."""

import contextlib
import select
import socket
import subprocess
import sys
import threading
from pathlib import Path

import sqlalchemy as sa

ROOT = Path(__file__).parents[1]


@contextlib.contextmanager
def child(function, *arguments):
    """Run a function of a module under `tests` in another process, which is killed at the end of the block."""
    code = f"import sys; from {function.__module__} import {function.__name__} as run; run(*sys.argv[1:])"
    command = [sys.executable, "-c", code, *map(str, arguments)]
    with subprocess.Popen(command, cwd=ROOT, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True) as process:
        try:
            yield process
        finally:
            process.kill()


def pause():
    """In a child: tell the parent that the moment has come, and wait to be killed or told to go on."""
    print("paused", flush=True)
    sys.stdin.readline()


class Proxy:
    """Stands on loopback before a test's own server, and cuts the connection when told to."""

    def __init__(self, url):
        url = sa.make_url(url)
        self._server = (url.host, url.port)
        self._listener = socket.create_server(("127.0.0.1", 0))
        self._closed = threading.Event()
        self.url = url.set(port=self._listener.getsockname()[1]).render_as_string(hide_password=False)
        self.cut_after_bytes = None
        """Cut once a client has sent so much on one connection."""
        self.cut_next = None
        """Cut at the next "request", or deliver that and cut at its "reply"."""

    def __enter__(self):
        self._thread = threading.Thread(target=self._accept)
        self._thread.start()
        return self

    def __exit__(self, *error):
        self._closed.set()
        self._thread.join()
        self._listener.close()

    def _accept(self):
        while not self._closed.is_set():
            if select.select([self._listener], [], [], 0.05)[0]:
                threading.Thread(target=self._relay, args=(self._listener.accept()[0],), daemon=True).start()

    def _relay(self, client):
        sent = 0
        with client, socket.create_connection(self._server) as server, contextlib.suppress(OSError):
            for end in (client, server):
                end.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            while True:
                source = select.select([client, server], [], [])[0][0]
                data = source.recv(1 << 16)
                sent += len(data) * (source is client)
                if not data or sent > (self.cut_after_bytes or sent):
                    return
                if self.cut_next == ("request" if source is client else "reply"):
                    self.cut_next = None
                    return
                (server if source is client else client).sendall(data)
