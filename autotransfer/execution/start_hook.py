"""For `ray start` on the compose stack's nodes, which names this in RAY_START_HOOK."""

from typing import Any

from ray._private import ray_constants, services


def keep_given_address(parameters: Any, head: bool) -> None:
    """Even with --node-ip-address, Ray looks its address up through a public one.

    The switch `LOOPBACK_ONLY` stops that in every process of the node, but also keeps `ray start` from joining a
    cluster. This lifts the second effect alone.
    """
    ray_constants.ENABLE_RAY_CLUSTER = True
    services.node_ip_address_from_perspective = lambda *_: parameters.node_ip_address
