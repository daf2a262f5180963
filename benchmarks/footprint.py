"""Two workers and the embedded store: time to be ready, and memory when idle."""

import statistics
import time

from tests.support.clients import ok

from .load import rounds_or
from .stage import Stage, megabytes_of


def main(rounds=5):
    print(f"\n{__doc__}")
    seconds, idle, used = [], [], []
    for _ in range(rounds_or(rounds)):
        with Stage() as stage:
            started = time.monotonic()
            server = stage.gatepost()
            ok(server.get("/ready"))
            seconds.append(time.monotonic() - started)
            time.sleep(3)
            idle.append(megabytes_of(server))
            server.set_up("root")
            for _ in range(6):
                ok(server.verify(server.login("root")["access_token"]))
            used.append(megabytes_of(server))
    print(f"  {statistics.median(seconds):5.2f} s   to be ready on an empty data folder  (goal 3)")
    print(f"  {statistics.median(idle):5.0f} MB  idle  (goal 159)")
    print(f"  {statistics.median(used):5.0f} MB  idle after setup and some logins  (goal 209)")


if __name__ == "__main__":
    main()
