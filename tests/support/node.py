"""The npm packages that tests use as independent clients and servers, and our own."""

import hashlib
import shutil
import subprocess
import tempfile
from functools import cache
from pathlib import Path

from app.infra.files import locked

from .programs import ROOT, require_program

NODE_FOLDER = ROOT / "tests" / "node"
VERIFIER_FOLDER = ROOT / "verifier-node"
# What a service would have installed beside the verifier, in the versions that are locked.
_NEIGHBOURS = ("express", "express4", "fastify", "@types")


def node(folder=NODE_FOLDER):
    """The path of Node.js, with the packages of `folder` installed."""
    program = require_program("node")
    installed = folder / "node_modules" / ".package-lock.json"
    with locked(folder / "package.json"):
        wanted = (folder / "package-lock.json").stat().st_mtime
        if not installed.exists() or installed.stat().st_mtime < wanted:
            _npm(folder, "ci", "--include=dev", "--ignore-scripts")
    return program


def install_verifier(project):
    """Make `project` a service's folder: the packed `gatepost-verify`, and `verifier-node/test`."""
    project.mkdir(exist_ok=True)
    modules = VERIFIER_FOLDER / "node_modules"
    (project / "package.json").write_text('{"type": "module", "private": true}')
    _npm(project, "install", "--offline", "--ignore-scripts", _tarball(), modules / "jose")
    for name in _NEIGHBOURS:
        (project / "node_modules" / name).symlink_to(modules / name)
    shutil.copytree(VERIFIER_FOLDER / "test", project, dirs_exist_ok=True)
    return project


@cache
def _tarball():
    """Packed once for each state of the source, however many processes run the tests."""
    node(VERIFIER_FOLDER)
    inputs = sorted([*VERIFIER_FOLDER.glob("src/*"), *VERIFIER_FOLDER.glob("*.*")])
    digest = hashlib.sha256(b"".join(path.read_bytes() for path in inputs)).hexdigest()
    tarball = VERIFIER_FOLDER / "node_modules" / ".cache" / f"{digest}.tgz"
    with locked(VERIFIER_FOLDER / "package.json"), tempfile.TemporaryDirectory() as scratch:
        if not tarball.exists():
            _npm(VERIFIER_FOLDER, "pack", "--pack-destination", scratch)
            tarball.parent.mkdir(exist_ok=True)
            shutil.move(*Path(scratch).iterdir(), tarball)
    return tarball


def _npm(folder, *arguments):
    command = [require_program("npm"), *arguments, "--no-audit", "--no-fund"]
    result = subprocess.run(command, cwd=folder, capture_output=True, text=True)
    assert result.returncode == 0, result.stdout + result.stderr
