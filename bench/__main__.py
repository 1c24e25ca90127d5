"""Measures the cases side by side, in interleaved rounds. Fails on a wrong response, not on a missed target."""

import argparse
import os
import platform
import signal
import sys
from contextlib import ExitStack

from . import contention, startup, streams
from .cases import CASES, DATABASES, MODEL_BASE, MODEL_CASES
from .env import BenchEnv
from .report import Results, render
from .server import BenchError

STARTUP = "startup"
STREAMS = "streams"
MODEL_STREAMS = "model-streams"
SEARCH = "search"
CONTENTION = "contention"
NAMES = [*CASES, STARTUP, STREAMS, MODEL_STREAMS, SEARCH, CONTENTION]


def parse_flags() -> argparse.Namespace:
    parser = argparse.ArgumentParser(prog="python3 -m bench", description=__doc__)
    parser.add_argument("--cases", nargs="+", choices=NAMES, default=NAMES, metavar="CASE", help=", ".join(NAMES))
    parser.add_argument("--rounds", type=int, default=5, help="runs of each case (default: %(default)s)")
    parser.add_argument("--seconds", type=int, default=3, help="the length of a run (default: %(default)s)")
    parser.add_argument("--scale", type=float, default=1, help="shrinks the stores, for a trial: 0.01 is a hundredth")
    flags = parser.parse_args()
    if min(flags.rounds, flags.seconds, flags.scale) <= 0:
        parser.error("--rounds, --seconds and --scale must be above 0")
    return flags


def progress(text: str) -> None:
    print(text, file=sys.stderr, flush=True)


def measure(env: BenchEnv, selected: list[str], rounds: int, seconds: int) -> Results:
    names = [name for name in CASES if name in selected]
    results = Results(samples={name: [] for name in names})
    if STARTUP in selected:
        progress("Filling the large store and measuring startup time")
        results.startup = startup.measure(env, rounds)
    if STREAMS in selected:
        progress("Sending an upload through the gateway, and holding streams open")
        results.added_megabytes = streams.measure(env.folder, env.scale)
    if MODEL_STREAMS in selected:
        progress("Sending large model responses through the gateway")
        results.model_added_megabytes = streams.measure_models(env.folder, env.scale)
    if CONTENTION in selected:
        for database in DATABASES.values():
            progress(f"Timing revokes on {database} under load from one member and one anonymous client")
            results.contention[database] = contention.measure(env.folder(), database, rounds, env.scale)

    if SEARCH in selected:
        progress("Searching the large stores")
        results.search_ms = {database: env.large(database).searches_ms() for database in DATABASES.values()}

    loads = {}
    for name in names:
        progress(f"Setting up and warming {name}")
        loads[name] = CASES[name].set_up(env)
        if name.endswith("million"):
            # Using each of the million tokens once fills the cache, as on a server that has run for a while.
            first_uses = loads[name].send_each_once(CASES[name].min_seconds)
            if first_uses:
                results.first_uses[name] = first_uses
        loads[name].measure(1)
    # Flush the data written during setup, which the kernel would otherwise write during the first round.
    os.sync()

    for number in range(1, rounds + 1):
        # Alternate the order, so that a drift in the machine's speed favours no case.
        for name in names if number % 2 else reversed(names):
            if CASES[name].needs_warm_up:
                loads[name].measure(1)
            if name in MODEL_CASES:
                results.one_connection.setdefault(name, []).append(loads[name].measure(seconds, connections=1))
            sample = loads[name].measure(max(seconds, CASES[name].min_seconds))
            results.samples[name].append(sample)
            progress(f"Round {number} of {rounds}: {name:<16}{sample.rate:>9,.0f}/s")

    results.revoke_ms = {database: churn.revoke_ms for database, churn in env.churns.items()}
    results.proxy_megabytes = {
        name: loads[name].server.peak_megabytes() for name in names if name in MODEL_CASES and name != MODEL_BASE
    }
    for gateway in env.model_gateways:
        gateway.verify_load_counted()
    for server in env.logged_servers.values():
        server.verify_log()
    for database, store in env.large_stores.items():
        store.verify_usage_recorded()
        results.large_store_megabytes[database] = store.server.peak_megabytes()
    return results


def main() -> None:
    flags = parse_flags()
    # Turn SIGTERM into an exception, so that the exit stack stops the servers.
    signal.signal(signal.SIGTERM, lambda *_: sys.exit(143))
    try:
        with ExitStack() as stack:
            results = measure(BenchEnv(stack, flags.scale), flags.cases, flags.rounds, flags.seconds)
    except (BenchError, OSError) as error:
        sys.exit(f"error: {error}")
    print(
        f"\nwrk -t1 -c32 on loopback, {os.cpu_count()} {platform.machine()} cores. "
        f"Medians of {flags.rounds} interleaved rounds of {flags.seconds} s.\n"
    )
    if flags.scale != 1:
        print(f"A trial: the stores are {flags.scale:g} of their stated size, so the targets do not apply.\n")
    print(render(results))


if __name__ == "__main__":
    main()
