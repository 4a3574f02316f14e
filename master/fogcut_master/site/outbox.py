"""What the master sends. While it is not connected, messages are dropped: each is repeated or asked for again."""

from fogcut_broker.connection import Connection
from fogcut_broker.topics import Topic


class Outbox:
    def __init__(self, site: str) -> None:
        self._site = site
        self.connection: Connection | None = None
        self.devices: Connection | None = None
        """Devices have a connection of their own, so that no flood of requests can delay an agent's answer."""

    def tell_site(self, channel: str, message: object) -> None:
        if self.connection is not None:
            self.connection.send(Topic.of_master(self._site, channel), message)

    def tell_node(self, node_id: str, channel: str, message: object) -> None:
        if self.connection is not None:
            self.connection.send(Topic.of_node(self._site, node_id, channel), message)

    def tell_device(self, device: str, channel: str, message: object) -> None:
        if self.devices is not None:
            self.devices.send(Topic.of_device(self._site, device, channel), message)
