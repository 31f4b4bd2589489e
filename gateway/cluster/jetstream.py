"""Blocking access to one stream and its object store. The NATS client runs on a thread of its own."""

import asyncio
import contextlib
import threading
from collections.abc import Coroutine
from typing import Any, TypeVar

from matchgate.extras import need
from matchgate.gateway.cluster.address import Address
from matchgate.gateway.journal.interface import JournalError, UnavailableError
from matchgate.protocol.errors import InputError

T = TypeVar("T")

nats = need("nats", "cluster", "a journal on NATS")
api = need("nats.js.api", "cluster", "a journal on NATS")

REQUEST_S = 1.0
_TRANSFER_S = 300.0
_HEADROOM_BYTES = 1024
_WRONG_LAST_SEQUENCE = (10071, 10164)
_NO_STREAM = 10059
_TOO_FEW_SERVERS_ALONE = 10074


class JetStream:
    """Raises UnavailableError for whatever a retry may cure. A write that does so may yet have happened."""

    def __init__(self, address: Address) -> None:
        self.address = address
        self._subject = f"matchgate.{address.name}"
        self._bucket = f"{address.name}-snapshots"
        self._trouble = "no server answers"
        self._client = nats.NATS()
        self._js = self._client.jetstream(timeout=REQUEST_S)
        self._loop = asyncio.new_event_loop()
        self._thread = threading.Thread(target=self._loop.run_forever, name="nats", daemon=True)
        self._thread.start()
        try:
            self._call(self._connect(), 3 + len(address.hosts))
        except UnavailableError:
            self.close()
            raise UnavailableError(f"cannot reach {address!r}: {self._trouble}") from None

    async def _connect(self) -> None:
        async def note(error: Exception) -> None:
            self._trouble = str(error) or type(error).__name__

        await self._client.connect(
            self.address.servers(),
            error_cb=note,
            user_credentials=self.address.creds,
            max_reconnect_attempts=-1,
            reconnect_time_wait=0.1,
            connect_timeout=1,
            ping_interval=1,
            max_outstanding_pings=3,
            pending_size=64 << 20,
        )

    def _call(self, work: Coroutine[Any, Any, T], seconds: float = 3 * REQUEST_S) -> T:
        try:
            return asyncio.run_coroutine_threadsafe(asyncio.wait_for(work, seconds), self._loop).result()
        except (nats.errors.Error, OSError) as error:
            if getattr(error, "err_code", None) == _TOO_FEW_SERVERS_ALONE:
                raise InputError(f"{self.address!r} is one server; add ?replicas=1 to do without copies") from None
            cause = getattr(error, "description", None) or str(error) or "no answer in time"
            raise UnavailableError(f"{self.address!r}: {cause}") from None

    @property
    def max_payload(self) -> int:
        return int(self._client.max_payload) - _HEADROOM_BYTES

    def describe(self, create: bool) -> Any:
        """The stream's configuration and state, from its leader."""
        return self._call(self._describe(create))

    async def _describe(self, create: bool) -> Any:
        try:
            return await self._js.stream_info(self.address.name)
        except nats.js.errors.NotFoundError as error:
            if error.err_code != _NO_STREAM:
                raise
            if not create:
                raise InputError(f"there is no stream at {self.address!r}") from None
        replicas = self.address.replicas
        await self._js.create_object_store(self._bucket, replicas=replicas)
        return await self._js.add_stream(
            name=self.address.name,
            subjects=[self._subject],
            num_replicas=replicas,
            storage=api.StorageType.FILE,
            discard=api.DiscardPolicy.NEW,
            allow_direct=True,
            deny_delete=True,
            deny_purge=True,
        )

    def publish(self, data: bytes, after: int) -> bool:
        """Add a message only if the last one is number `after`."""
        return self._call(self._publish(data, after))

    async def _publish(self, data: bytes, after: int) -> bool:
        if not self._client.is_connected:  # It would be queued, and sent who knows when.
            raise ConnectionError("not connected")
        try:
            await self._js.publish(self._subject, data, headers={"Nats-Expected-Last-Sequence": str(after)})
        except nats.js.errors.APIError as error:
            if error.err_code in _WRONG_LAST_SEQUENCE:
                return False
            if error.code == 400:
                raise JournalError(f"{self.address!r} refuses the journal: {error.description}") from None
            raise
        return True

    def get(self, first: int, count: int) -> list[bytes]:
        """Up to `count` messages from number `first` on. Any replica may answer, and it may lag."""
        return self._call(self._get(first, count))

    async def _get(self, first: int, count: int) -> list[bytes]:
        asked = (self._js.get_msg(self.address.name, seq, direct=True) for seq in range(first, first + count))
        found: list[bytes] = []
        for answer in await asyncio.gather(*asked, return_exceptions=True):
            if isinstance(answer, BaseException):
                if found or isinstance(answer, nats.js.errors.NotFoundError):
                    break
                raise answer
            found.append(answer.data)
        return found

    def objects(self) -> list[str]:
        return self._call(self._objects(), 10 * REQUEST_S)

    async def _objects(self) -> list[str]:
        store = await self._js.object_store(self._bucket)
        try:
            return [info.name for info in await store.list(ignore_deletes=True) if not info.deleted]
        except nats.js.errors.NotFoundError:
            return []

    def get_object(self, name: str) -> bytes | None:
        return self._call(self._get_object(name), _TRANSFER_S)

    async def _get_object(self, name: str) -> bytes | None:
        store = await self._js.object_store(self._bucket)
        try:
            return bytes((await store.get(name)).data)
        except (nats.js.errors.NotFoundError, nats.js.errors.DigestMismatchError):
            return None

    def replace_objects(self, name: str, data: bytes, retired: list[str]) -> None:
        self._call(self._replace_objects(name, data, retired), _TRANSFER_S)

    async def _replace_objects(self, name: str, data: bytes, retired: list[str]) -> None:
        store = await self._js.object_store(self._bucket)
        options = api.ObjectMetaOptions(max_chunk_size=min(self.max_payload, 512 << 10))
        await store.put(name, data, api.ObjectMeta(name=name, options=options))
        for old in retired:
            await store.delete(old)

    def close(self) -> None:
        with contextlib.suppress(UnavailableError, AttributeError):
            self._call(self._client.close(), REQUEST_S)
        self._loop.call_soon_threadsafe(self._loop.stop)
        self._thread.join()
