import shlex
import shutil
import sys

import click

from app.factory import init_app
from app.routing import GatepostFlask
from app.server.application import Server, require_free_port
from app.server.preloading import upgrade_in_child
from config import Settings, load_settings


@click.command("serve")
@click.option("--demo", is_flag=True, help="Sample data, and signing in with no password.")
@click.option("--host", help="The IP address to listen on.  [default: HOST, or 127.0.0.1]")
@click.option("--port", type=int, help="The port to listen on.  [default: PORT, or 5000]")
@click.option("--workers", type=click.IntRange(1), default=2, show_default=True)
def command(demo: bool, host: str | None, port: int | None, workers: int) -> None:
    """Run the service."""
    settings = load_settings(demo_mode=demo or None, host=host, port=port)
    require_free_port(settings)
    app = init_app(GatepostFlask(), settings, upgrade=upgrade_in_child)
    server = Server(app, settings, workers)
    click.echo(f"Gatepost is at {settings.base_url}, and its API at {settings.base_url}/docs")
    if settings.demo_mode:
        click.echo(_demo_tour(settings))
    server.run()


def _demo_tour(settings: Settings) -> str:
    url = settings.base_url
    program = "gatepost" if shutil.which("gatepost") else f"{shlex.quote(sys.prefix)}/bin/gatepost"
    who = '{"user_id": "demo_user", "role": "clinician"}'
    return f"""
This is a demo: anyone can sign in as anyone. It has its own stores and keys, in
{settings.state_dir}, and uses no configured secret or store.
See its signing secret with `{program} keys show-secret --demo`.

A sample app signs you in by OpenID Connect at {url}/demo/app

Sign in, call a protected route and log out:

TOKEN=$(curl -s {url}/auth/login -d '{who}' | cut -d'"' -f4)
curl {url}/demo/protected -H "Authorization: Bearer $TOKEN"
curl -X POST {url}/auth/logout -H "Authorization: Bearer $TOKEN"
"""
