"""Keeping Ray from reaching outwards, and from writing to the user's terminal.

Left to itself, Ray looks up a route to a public address to choose its IP, and starts an API server whose usage
reporting probes cloud metadata addresses even when it is switched off. This is the one module that touches Ray's
private parts, which is why pyproject.toml bounds Ray's version.
"""

import contextlib
import logging
import os
from collections.abc import Iterator
from typing import Any
from unittest import mock

# Ray reads these when it is imported.
_ENVIRONMENT = {
    "RAY_USAGE_STATS_ENABLED": "0",
    "RAY_ENABLE_UV_RUN_RUNTIME_ENV": "0",  # or under `uv run` it uploads the working folder, results and all
    "RAY_DISABLE_FAILURE_SIGNAL_HANDLER": "1",  # or SIGTERM aborts the driver before it has saved
    "RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER": "0",  # a process that was given no IP takes loopback, with no look-up
}
# With Ray's own values, a task on a node whose link was cut is given up only after minutes.
_KEEPALIVE = {"grpc_client_keepalive_time_ms": 10_000, "grpc_client_keepalive_timeout_ms": 10_000}


@contextlib.contextmanager
def connected(environment: dict[str, str], **options: Any) -> Iterator[None]:
    """Be a Ray driver, by `ray.init(**options)`. Afterwards this process is as it was."""
    with mock.patch.dict(os.environ, _ENVIRONMENT | environment), contextlib.ExitStack() as stack:
        import ray
        from ray._private import node, ray_constants, utils, worker

        forget_token = ray._raylet.AuthenticationTokenLoader.instance().reset_cache
        forget_token()
        stack.callback(forget_token)
        stack.enter_context(mock.patch.object(ray_constants, "ENABLE_RAY_CLUSTER", False))  # if imported before us
        stack.enter_context(mock.patch.object(worker, "_worker_logs_enabled", False))  # a page for each dead worker
        stack.callback(ray.shutdown)
        with (
            mock.patch.object(node.Node, "start_api_server"),
            # A private Ray needs no autoscaler, log forwarding or metrics, and each takes a second to start.
            mock.patch.object(node.Node, "start_monitor"),
            mock.patch.object(node.Node, "start_log_monitor"),
            mock.patch.object(utils, "get_dashboard_dependency_error", ImportError),
            mock.patch.object(utils, "set_sigterm_handler"),
            mock.patch.object(utils, "get_entrypoint_name", lambda: "raresim"),  # the arguments may hold a password
        ):
            ray.init(logging_level=logging.ERROR, log_to_driver=False, **options)
        yield


def start_hook(params: Any, head: bool) -> None:
    """Prepare a node. `ray start` calls this when RAY_START_HOOK names it, as the launchers in runners/ do."""
    from ray._private import node, services

    os.environ.update(_ENVIRONMENT)
    look_up = services.node_ip_address_from_perspective
    services.node_ip_address_from_perspective = lambda address=None: params.node_ip_address or look_up(address)
    if head:
        params._system_config = _KEEPALIVE | (params._system_config or {})  # it reaches every node and driver
        if not params.include_dashboard:
            node.Node.start_api_server = lambda *_, **__: None
