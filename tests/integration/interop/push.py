"""Pushes one metric with Prometheus's own client. Usage: push.py URL TOKEN JOB"""

import sys

from prometheus_client import CollectorRegistry, Gauge, push_to_gateway
from prometheus_client.exposition import basic_auth_handler

url, token, job = sys.argv[1:]
registry = CollectorRegistry()
Gauge("finished", "Whether the job has finished", registry=registry).set(1)
push_to_gateway(
    url,
    job,
    registry,
    grouping_key={"instance": "a"},
    handler=lambda url, method, timeout, headers, data: basic_auth_handler(
        url, method, timeout, headers, data, "token", token
    ),
)
