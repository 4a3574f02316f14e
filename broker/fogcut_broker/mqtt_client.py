"""aiomqtt's client, mended for a broker that dies at a bad moment, and made quicker for a busy master.

This is the only module that touches aiomqtt's private parts, and the reason that its version is held.
"""

import socket
from contextlib import suppress
from typing import Any

import aiomqtt

_PACKETS_A_TURN = 64


class MqttClient(aiomqtt.Client):
    def publish_now(self, topic: str, payload: bytes, *, retain: bool) -> None:
        """Queue a QoS 0 message. `publish` would cost a task and a timer for each, with nothing to wait for."""
        self._client.publish(topic, payload, 0, retain)

    def subscribe_again(self, topic: str) -> None:
        self._client.subscribe(topic, 0)

    async def next_message(self) -> aiomqtt.Message:
        """Take a waiting message at once: `messages` would cost a task and two turns of the event loop for each."""
        return await anext(self.messages) if self._queue.empty() else self._queue.get_nowait()

    def discard(self) -> None:
        """aiomqtt leaves the socket of a timed-out attempt open, and it would come alive later with a stale will."""
        if isinstance(leftover := self._client.socket(), socket.socket):
            with suppress(OSError):
                socket.socket.shutdown(leftover, socket.SHUT_RDWR)
        for outcome in (self._connected, self._disconnected):
            # Collected, so that asyncio prints no traceback for it.
            outcome.add_done_callback(lambda done: done.cancelled() or done.exception())

    def _on_disconnect(self, *arguments: Any) -> None:
        # A proxy or a Kubernetes service accepts a connection and then closes it; aiomqtt would wait out its timeout.
        if not self._connected.done():
            self._connected.set_exception(aiomqtt.MqttError("it closed the connection before accepting it"))
        elif not self._connected.cancelled():
            super()._on_disconnect(*arguments)

    def _on_socket_open(self, client: Any, userdata: Any, sock: Any) -> None:
        """Read several packets in a turn of the event loop, or a busy master would fall ever further behind."""
        read_one = client.loop_read

        def read_several() -> Any:
            for _ in range(_PACKETS_A_TURN):
                waiting = self._queue.qsize()
                if (result := read_one()) or self._queue.qsize() == waiting:
                    break
            return result

        client.loop_read = read_several
        super()._on_socket_open(client, userdata, sock)

    def _on_socket_register_write(self, client: Any, userdata: Any, sock: Any) -> None:
        def write() -> None:
            try:
                client.loop_write()
            except OSError as error:
                if not self._disconnected.done():
                    self._disconnected.set_exception(error)

        def watch() -> None:
            # By now the socket may be closed, and its number may belong to another.
            if client.socket() is sock:
                self._loop.add_writer(sock.fileno(), write)

        self._loop.call_soon_threadsafe(watch)
