"""Renders the results and targets as Markdown tables."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from statistics import median

from .cases import CASES, DATABASES, LOG_WORKLOADS, MODEL_BASE
from .contention import ContentionResult
from .load import Sample
from .startup import StartupResult
from .streams import MemoryIncrease, ModelMemoryIncrease

Row = tuple[str, ...]
WRK_SATURATED = 0.95


@dataclass
class Results:
    samples: dict[str, list[Sample]] = field(default_factory=dict)
    revoke_ms: dict[str, list[float]] = field(default_factory=dict)
    first_uses: dict[str, list[Sample]] = field(default_factory=dict)
    """The samples from the first use of each of a case's tokens, before it is cached."""
    one_connection: dict[str, list[Sample]] = field(default_factory=dict)
    """The samples of the model cases with one connection, where no request waits behind another."""
    proxy_megabytes: dict[str, float] = field(default_factory=dict)
    large_store_megabytes: dict[str, float] = field(default_factory=dict)
    search_ms: dict[str, dict[str, float]] = field(default_factory=dict)
    contention: dict[str, ContentionResult] = field(default_factory=dict)
    startup: StartupResult | None = None
    added_megabytes: MemoryIncrease | None = None
    model_added_megabytes: ModelMemoryIncrease | None = None

    def median(self, case: str) -> Sample:
        return median_of(self.samples[case])


def median_of(samples: list[Sample]) -> Sample:
    return Sample(*map(median, zip(*(vars(sample).values() for sample in samples), strict=True)))


def table(heading: Row, rows: Iterable[Row]) -> str:
    return "\n".join(f"| {' | '.join(row)} |" for row in [heading, ("---",) * len(heading), *rows])


def at_least(label: str, figure: float, target: float) -> Row:
    return label, f"{figure:.2f}", f"at least {target}", "met" if figure >= target else "**missed**"


def at_most(label: str, figure: float, target: float, unit: str = "", decimals: int = 0) -> Row:
    formatted = f"{figure:.{decimals}f}{unit}" if unit else f"{figure:.2f}"
    return label, formatted, f"at most {target}{unit}", "met" if figure <= target else "**missed**"


def load_targets(results: Results) -> Iterator[Row]:
    """Yields the targets that compare two cases, omitting any for which a case was not measured."""
    medians = {case: results.median(case) for case in results.samples}

    def rate(case: str, base: str, base_name: str, target: float) -> Iterator[Row]:
        if case in medians and base in medians:
            yield at_least(
                f"{CASES[case].title}: rate over {base_name}", medians[case].rate / medians[base].rate, target
            )

    for database in DATABASES:
        healthz = f"{database}healthz"
        for case, target in (("50000", 0.75), ("million", 0.45), ("flood", 0.6)):
            yield from rate(database + case, healthz, "`/healthz`'s", target)
        yield from rate(f"{database}rated", f"{database}check", "that with none", 0.9)
        yield from rate(f"{database}check", "openbao", "OpenBao's", 1)
        for case in (f"{database}check", f"{database}forward"):
            yield from rate(case, healthz, "`/healthz`'s", 0.85)
            yield from rate(case, "better-auth", "better-auth's", 50)
            if case in medians and healthz in medians:
                ratio = medians[case].p99_ms / medians[healthz].p99_ms
                yield at_most(f"{CASES[case].title}: p99 over `/healthz`'s", ratio, 2)
    yield from rate("healthz", "axum", "a bare axum route's", 0.85)
    yield from rate("gateway", "plain-proxy", "that of nginx proxying with no check", 0.9)
    yield from rate("model-budget", "model-unmetered", "that of one that is not metered", 0.8)
    yield from rate("model-budget", "litellm", "LiteLLM's", 10)
    yield from rate("model-budget", "portkey", "Portkey's", 10)
    yield from rate("million", "better-auth", "better-auth's", 10)
    for case, simple in (("scopes", "check"), ("paths", "check"), ("routes", "forward")):
        yield from rate(case, simple, "the simple case's", 0.8)
    yield from rate("groups", "check", "the simple case's", 0.9)
    for case, baseline in (("churn", "check"), ("pg-churn", "pg-check")):
        yield from rate(case, baseline, "the quiet rate", 0.8)
    for name, title in LOG_WORKLOADS.items():
        if f"log-{name}" in medians and f"no-log-{name}" in medians:
            # The two cases run one after the other, so a ratio for each round cancels the machine's drift.
            pairs = zip(results.samples[f"log-{name}"], results.samples[f"no-log-{name}"], strict=True)
            ratio = median(with_log.server_us / without.server_us for with_log, without in pairs)
            yield at_most(f"{title}: CPU time with the request log over that without", ratio, 1.05)
    if "account-100" in medians and "account-10000" in medians:
        # Compare rates, because latencies omit the requests that are still waiting when a run ends.
        ratio = medians["account-100"].rate / medians["account-10000"].rate
        yield at_most("Account settings: time a page with 10,000 tokens over that with 100", ratio, 2)


def other_targets(results: Results) -> Iterator[Row]:
    for database, times in results.revoke_ms.items():
        label = f"The slowest of {len(times)} revoke calls under load, {database} (median {median(times):.0f} ms)"
        yield at_most(label, max(times), 500, " ms")
    for database, contention in results.contention.items():
        times = contention.revoke_ms
        label = f"The slowest of {len(times)} revokes under contention, {database} (median {median(times):.0f} ms)"
        yield at_most(label, max(times), 2000, " ms")
        label = f"The slowest of {len(contention.others_ms)} requests of another member meanwhile, {database}"
        yield at_most(label, max(contention.others_ms), 2000, " ms")
        yield at_most(f"Peak resident memory under contention, {database}", contention.peak_megabytes, 500, " MB")
    for database, megabytes in results.large_store_megabytes.items():
        yield at_most(f"Peak resident memory with 1,000,000 tokens, {database}", megabytes, 256, " MB")
    for database, searches in results.search_ms.items():
        for label, milliseconds in searches.items():
            yield at_most(f"An admin's search of 1,000,000 tokens for {label}, {database}", milliseconds, 110, " ms")
    if increase := results.added_megabytes:
        yield at_most("Memory that a 1 GB upload through the gateway adds", increase.by_upload, 32, " MB")
        yield at_most("Memory that a branch-limited 500 MB push adds", increase.by_push, 32, " MB")
        yield at_most("Memory that 1,000 open streams add", increase.by_streams, 100, " MB")
    if model := results.model_added_megabytes:
        yield at_most("Memory that a 100 MB streamed chat response adds", model.by_stream, 8, " MB", decimals=1)
        yield at_most("Memory that a 100 MB JSON response of embeddings adds", model.by_document, 8, " MB", decimals=1)
    if startup := results.startup:
        yield at_most("Resident memory when idle", startup.idle_megabytes, 40, " MB")
        label = f"Start-up with 1,000,000 tokens ({startup.million_ms:.0f} ms) over empty ({startup.empty_ms:.0f} ms)"
        yield at_most(label, startup.million_ms / startup.empty_ms, 2)


def load_rows(results: Results) -> Iterator[Row]:
    rows = [(CASES[case].title, samples) for case, samples in results.samples.items()]
    rows += [(f"{CASES[case].title}: each one's first use", samples) for case, samples in results.first_uses.items()]
    for title, samples in rows:
        medians, rates = median_of(samples), [sample.rate for sample in samples]
        yield (
            title,
            f"{medians.rate:,.0f}",
            f"{min(rates):,.0f} to {max(rates):,.0f}",
            f"{medians.p50_ms:.2f}",
            f"{medians.p99_ms:.2f}",
            f"{medians.server_us:,.1f}",
            f"{medians.wrk_share:.0%}",
        )


def model_rows(results: Results) -> Iterator[Row]:
    """Yields the latency and the memory of each model case. A cell is empty if it does not apply."""
    base = results.one_connection.get(MODEL_BASE)
    for case, samples in results.one_connection.items():
        medians, megabytes = median_of(samples), results.proxy_megabytes.get(case)
        yield (
            CASES[case].title,
            f"{medians.p50_ms:.3f}",
            f"{medians.p99_ms:.3f}",
            f"{medians.p50_ms - median_of(base).p50_ms:.3f}" if base and case != MODEL_BASE else "",
            f"{megabytes:,.0f}" if megabytes else "",
        )


def render(results: Results) -> str:
    heading = ("Case", "Requests/s", "Range", "p50 ms", "p99 ms", "Server CPU µs/request", "wrk's CPU")
    parts = [table(heading, load_rows(results))] if results.samples else []
    if results.one_connection:
        latencies = ("p50 ms, one connection", "p99 ms, one connection", "Added to p50, ms")
        parts.append(table(("Case", *latencies, "Peak memory of all processes, MB"), model_rows(results)))
    if targets := [*load_targets(results), *other_targets(results)]:
        parts.append(table(("Case", "Figure", "Target", "Result"), targets))
    if capped := [case for case in results.samples if results.median(case).wrk_share >= WRK_SATURATED]:
        parts.append(f"wrk used a whole core in: {', '.join(capped)}. Compare those by the server's CPU time too.")
    return "\n\n".join(parts)
