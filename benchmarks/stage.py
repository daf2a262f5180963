"""Starting Gatepost, its peers and their stores for one comparison."""

import os
import secrets
import shutil
import signal
import subprocess
import sys
import tempfile
from contextlib import ExitStack, closing
from pathlib import Path

import psutil

from app.services.operations.startup import open_runtime
from app.services.sessions.minting import mint
from app.services.users.lookup import insert_user
from config import Settings
from tests.support.programs import ROOT
from tests.support.server import GATEPOST, Server
from tests.support.stores import RedisServer

# The peers pin other versions of Gatepost's libraries, so they have their own environment.
PEER_PYTHON = ROOT / ".venv" / "peers" / "bin" / "python"
PEERS = ROOT / "benchmarks" / "peers"
PLAIN = "-m gunicorn --no-control-socket -b 127.0.0.1:{port} -w 2".split()
THREADED = [*PLAIN, "--threads", "8", "--preload"]
SAME_SERVER = ["-m", "benchmarks.peers.same_server"]
GRANIAN = "-m granian --interface wsgi --port {port} --workers 2 --blocking-threads 2".split()


class Stage(ExitStack):
    def __enter__(self):
        super().__enter__()
        # The servers have sessions of their own, and would outlive a benchmark that was ended.
        signal.signal(signal.SIGTERM, signal.default_int_handler)
        self.folder = Path(self.enter_context(tempfile.TemporaryDirectory(prefix="bench-")))
        self._peer_secret = secrets.token_hex(32)
        return self

    def gatepost(self, name="gatepost", command=None, **variables):
        """Servers of one name share their stores."""
        command = [sys.executable, *command, "wsgi:app"] if command else [*GATEPOST, "serve"]
        server = Server(self.folder / name, command=command, JWT_ISSUER="bench", **variables)
        return self.enter_context(server)

    def peer(self, *command, python=sys.executable, **variables):
        variables["PEER_SECRET"] = self._peer_secret
        return self.enter_context(
            Server(self.folder / "peers", command=[python, *command], **variables)
        )

    def node_peer(self, name):
        install_node_peers()
        return self.peer(PEERS / name, python="node", NODE_ENV="production")

    def blocklist(self):
        """The URL of a Redis for a peer, on a Unix socket like Gatepost's embedded one."""
        path = self.folder / "peer.sock"
        self.enter_context(RedisServer(self.folder / "redis", "--unixsocket", path))
        return f"unix://{path}"

    def runtime(self, server):
        """For filling a server's stores without the cost of a password hash for each session."""
        settings = {name.lower(): value for name, value in server.variables.items()}
        settings |= {"data_dir": server.folder / "instance", "log_level": "error"}
        return self.enter_context(closing(open_runtime(Settings(**settings))))


def add_users(rt, count, **fields):
    with rt.db.write() as db:
        return [
            insert_user(rt, db, username=f"user-{n}", role="user", **fields) for n in range(count)
        ]


def open_sessions(rt, user_ids):
    return [mint(rt, user_id, None) for user_id in user_ids]


def forget_sessions(rt):
    """Redis loses its copy of every session, as it would in a restart."""
    with rt.cache.client() as client:
        names = client.keys(f"{rt.cache.prefix}session:*")
        for start in range(0, len(names), 10_000):
            client.delete(*names[start : start + 10_000])
    return len(names)


def family_of(program):
    parent = psutil.Process(program.process.pid)
    return [parent, *parent.children(recursive=True)]


def megabytes_in(processes):
    """Proportional set size: pages that processes share are counted once."""
    return sum(process.memory_full_info().pss for process in processes) / 1e6


def megabytes_of(server):
    return megabytes_in(family_of(server))


def install_peers():
    if not PEER_PYTHON.exists():
        subprocess.run([sys.executable, "-m", "venv", PEER_PYTHON.parents[1]], check=True)
    install = [PEER_PYTHON, "-m", "pip", "install", "--quiet", "--no-deps", "--require-hashes"]
    subprocess.run([*install, "-r", PEERS / "requirements.txt"], check=True)


def install_node_peers():
    """Takes a minute or two the first time, since better-sqlite3 is compiled."""
    if not (shutil.which("node") and shutil.which("npm")):
        sys.exit("This part needs Node.js 20 or newer, npm and a C++ compiler")
    lock, installed = PEERS / "package-lock.json", PEERS / "node_modules" / "installed.json"
    if installed.exists() and installed.read_bytes() == lock.read_bytes():
        return
    variables = {**os.environ, "npm_config_build_from_source": "true"}
    prefix = Path(shutil.which("node")).resolve().parents[1]
    if (prefix / "include" / "node" / "node.h").exists():
        # Or node-gyp would download the headers.
        variables["npm_config_nodedir"] = str(prefix)
    subprocess.run(["npm", "ci", "--no-audit", "--no-fund"], cwd=PEERS, env=variables, check=True)
    shutil.copy(lock, installed)
