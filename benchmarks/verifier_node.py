"""The Node verifier beside `jose.jwtVerify` with a key that is already imported.

    python -m benchmarks.verifier_node [--algorithm ES256] [--revocations N]

A real Gatepost signs the tokens and holds the revocations. The verifier is installed from its
tarball. Rounds are short and interleaved, with 32 calls under way, and are timed in Node's CPU
time, which includes following the feed and leaves out other programs.
"""

import argparse
import json
import shutil
import statistics
import subprocess
from pathlib import Path

from tests.support.clients import ADMIN_KEY, claims_of, ok
from tests.support.node import VERIFIER_FOLDER, install_verifier, node
from tests.support.oauth import OAuthClient

from .stage import Stage, add_users, open_sessions
from .verifier import SECRET, fill_the_log, new_tokens

SCRIPT = Path(__file__).with_suffix(".js")
# The first ones, while V8 compiles, are thrown away.
ROUNDS, WARM_UP_ROUNDS = 50, 10
TOKENS_IN_A_ROUND = 300


def measure(algorithm, revocations):
    with Stage() as stage:
        project = install_verifier(stage.folder / "node")
        server = stage.gatepost(ADMIN_KEY=ADMIN_KEY, JWT_SECRET_KEY=SECRET, JWT_ALGORITHM=algorithm)
        rt, client = stage.runtime(server), OAuthClient(server)
        fill_the_log(rt, revocations)
        (pair,) = open_sessions(rt, [user.id for user in add_users(rt, 1)])
        claims = claims_of(pair.access_token)
        tokens = new_tokens(rt, claims, ROUNDS * TOKENS_IN_A_ROUND)
        ok(server.post("/auth/logout", token=pair.access_token))
        options = {"url": server.url, "clientId": client.id, "clientSecret": client.secret}
        options |= {"secret": SECRET, "issuer": claims["iss"], "timeout": 300}
        given = {"options": options, "tokens": tokens, "revoked": pair.access_token}
        command = [node(VERIFIER_FOLDER), shutil.copy(SCRIPT, project)]
        text = json.dumps(given | {"rounds": ROUNDS})
        return json.loads(subprocess.check_output(command, input=text, text=True))


def main():
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    algorithms = ["HS256", "ES256", "RS256", "EdDSA"]
    parser.add_argument("--algorithm", default="HS256", choices=algorithms)
    parser.add_argument("--revocations", type=int, default=100_000)
    arguments = parser.parse_args()
    if not (shutil.which("node") and shutil.which("npm")):
        parser.exit(1, "This benchmark needs Node and npm. On Debian: apt-get install npm\n")
    result = measure(arguments.algorithm, arguments.revocations)
    rounds = result["rates"][WARM_UP_ROUNDS:]
    names = {"plain": "jose.jwtVerify", "new": "a new token", "seen": "a token seen before"}

    print(f"\nThe Node verifier: {arguments.algorithm}, {result['revocations']:,} live revocations")
    for key, name in names.items():
        print(f"  {name:<58}{statistics.median(one[key] for one in rounds):>10,.1f}/s")
    for key, goal in (("new", ""), ("seen", "; goal 5")):
        ratios = [one[key] / one["plain"] for one in rounds]
        spread = f"{min(ratios):.2f} to {max(ratios):.2f}{goal}"
        print(f"  {statistics.median(ratios):5.2f} x  {names[key]} / {names['plain']}  ({spread})")


if __name__ == "__main__":
    main()
