"""`GET /auth/verify`, with 1,000 live sessions in turn."""

from app.services.accounts.api_keys import create_key
from app.services.tokens.credentials import authenticate

from .load import Comparison, Load
from .stage import (
    GRANIAN,
    PEER_PYTHON,
    SAME_SERVER,
    THREADED,
    Stage,
    add_users,
    install_peers,
    open_sessions,
)

SESSIONS = 1000
OURS, PEER = "Gatepost", "Flask-JWT-Extended"


def verifying(server, credentials=None):
    credentials = credentials or server.get(f"/access-tokens/{SESSIONS}").json()
    return Load(f"{server.url}/auth/verify", credentials).warmed_up()


def main(rounds=9):
    install_peers()
    with Stage() as stage:
        server = stage.gatepost()
        rt = stage.runtime(server)
        pairs = open_sessions(rt, [user.id for user in add_users(rt, SESSIONS)])
        tokens = [pair.access_token for pair in pairs]
        keys = [create_key(rt, authenticate(rt, token), name="bench").key for token in tokens]
        rt.jobs.stop()
        blocklist = stage.blocklist()

        def flask_peer(*command):
            return verifying(stage.peer(*command, PEER_REDIS_URL=blocklist))

        django = stage.peer(
            *THREADED,
            "benchmarks.peers.simplejwt:app",
            python=PEER_PYTHON,
            PEER_DATABASE_URL="sqlite:///simplejwt.db",
        )
        uvicorn = "-m uvicorn --port {port} --workers 2 --no-access-log".split()
        fastapi = stage.peer(*uvicorn, "benchmarks.peers.fastapi_users_app:app", python=PEER_PYTHON)
        contenders = {
            f"{OURS}, API keys": verifying(server, keys),
            OURS: verifying(server, tokens),
            PEER: flask_peer(*SAME_SERVER, "benchmarks.peers.flask_jwt"),
            "empty WSGI app": verifying(stage.peer(*SAME_SERVER, "benchmarks.peers.empty"), tokens),
            "simplejwt": verifying(django),
            "fastapi-users": verifying(fastapi),
        }
        for name, command in {"gthread": THREADED, "granian": GRANIAN}.items():
            contenders[f"{OURS} on {name}"] = verifying(stage.gatepost(command=command), tokens)
            contenders[f"{PEER} on {name}"] = flask_peer(*command, "benchmarks.peers.flask_jwt:app")

        result = Comparison(__doc__, contenders, rounds)

    result.ratio(OURS, PEER, "3")
    result.ratio(f"{OURS}, API keys", OURS, "0.8")
    for other in ("empty WSGI app", "simplejwt", "fastapi-users", f"{PEER} on gthread"):
        result.ratio(OURS, other)
    for name in ("gthread", "granian"):
        result.ratio(f"{OURS} on {name}", f"{PEER} on {name}")
    result.ratio(f"{OURS} on granian", OURS)


if __name__ == "__main__":
    main()
