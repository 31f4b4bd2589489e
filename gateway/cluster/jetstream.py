"""Blocking access to one stream and its object store."""

import asyncio
from collections.abc import Callable
from functools import partial
from typing import Any

from matchgate.extras import need
from matchgate.gateway.cluster import faults, settings
from matchgate.gateway.cluster.connection import REQUEST_S, Connection
from matchgate.gateway.cluster.faults import RefusedError, nats
from matchgate.gateway.journal.interface import JournalError
from matchgate.locations.address import Address
from matchgate.protocol.errors import InputError

api = need("nats.js.api", "cluster", "a journal on NATS")

_TRANSFER_S = 300.0
_HEADROOM_BYTES = 1024
_WRONG_LAST_SEQUENCE = (10071, 10164)
_NO_STREAM = 10059
_TOO_LARGE = 10054
_NEVER_LAST = 1 << 62  # No stream gets so long.
_UNFIT = "the stream cannot hold a journal"


class JetStream:
    """Raises UnavailableError for whatever a retry may cure. A write that does so may yet have happened.

    Once `given_up` says so, every call raises it at once.
    """

    def __init__(self, address: Address, given_up: Callable[[], bool] = lambda: False) -> None:
        self.address = address
        self._subject = f"matchgate.{address.name}"
        self._bucket = f"{address.name}-snapshots"
        self._connection = Connection(address, given_up)
        self._call = self._connection.call

    @property
    def max_payload(self) -> int:
        return self._connection.max_payload - _HEADROOM_BYTES

    def rehearse(self) -> None:
        """Try what a leader does, and add no message. So a standby learns of a refusal before it is needed."""
        self.describe(create=True)
        self.get(1, 1)
        self.publish(b"", _NEVER_LAST)
        self.objects()

    def describe(self, create: bool) -> Any:
        """The stream's configuration and state, from its leader. `create` is for those who mean to write."""
        info = self._call(self._describe)
        if info is None and not create:
            raise InputError(f"there is no stream at {self.address!r}")
        info = info or self._call(self._create)
        if misfit := settings.misfit(info.config, self._subject if create else None):
            raise RefusedError(self.address, _UNFIT, f"{misfit}; change that, or name a new stream")
        return info

    async def _describe(self, js: Any) -> Any:
        try:
            return await js.stream_info(self.address.name)
        except nats.js.errors.APIError as error:
            if error.err_code == _NO_STREAM:
                return None
            if error.code is None:  # Nothing listens for JetStream's requests.
                raise faults.no_jetstream(self.address) from None
            raise

    async def _create(self, js: Any) -> Any:
        replicas = self.address.replicas
        await js.create_object_store(self._bucket, replicas=replicas)
        return await js.add_stream(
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
        return self._call(partial(self._publish, data, after))

    async def _publish(self, data: bytes, after: int, js: Any) -> bool:
        try:
            await js.publish(self._subject, data, headers={"Nats-Expected-Last-Sequence": str(after)})
        except nats.js.errors.APIError as error:
            if error.err_code in _WRONG_LAST_SEQUENCE:
                return False
            if error.err_code == _TOO_LARGE:  # A retry with other records might pass, and hide that these never can.
                raise JournalError(f"{self.address!r} refuses the journal: {error.description}") from None
            raise
        return True

    def get(self, first: int, count: int) -> list[bytes]:
        """Up to `count` messages from number `first` on. Any replica may answer, and it may lag."""
        return self._call(partial(self._get, first, count))

    async def _get(self, first: int, count: int, js: Any) -> list[bytes]:
        asked = (js.get_msg(self.address.name, seq, direct=True) for seq in range(first, first + count))
        found: list[bytes] = []
        for answer in await asyncio.gather(*asked, return_exceptions=True):
            if isinstance(answer, BaseException):
                if found or isinstance(answer, nats.js.errors.NotFoundError):
                    break
                if isinstance(answer, nats.errors.NoRespondersError) and await self._describe(js) is None:
                    raise RefusedError(self.address, "the stream is gone", "restore it from a copy")
                raise answer
            found.append(answer.data)
        return found

    async def _store(self, js: Any) -> Any:
        try:
            return await js.object_store(self._bucket)
        except nats.js.errors.BucketNotFoundError:
            raise RefusedError(self.address, _UNFIT, f"it has no object store {self._bucket}; create one") from None

    def objects(self) -> list[str]:
        return self._call(self._objects, 10 * REQUEST_S)

    async def _objects(self, js: Any) -> list[str]:
        store = await self._store(js)
        try:
            return [info.name for info in await store.list(ignore_deletes=True) if not info.deleted]
        except nats.js.errors.NotFoundError:
            return []

    def get_object(self, name: str) -> bytes | None:
        return self._call(partial(self._get_object, name), _TRANSFER_S)

    async def _get_object(self, name: str, js: Any) -> bytes | None:
        store = await self._store(js)
        try:
            return bytes((await store.get(name)).data)
        except (nats.js.errors.NotFoundError, nats.js.errors.DigestMismatchError):
            return None

    def replace_objects(self, name: str, data: bytes, retired: list[str]) -> None:
        self._call(partial(self._replace_objects, name, data, retired), _TRANSFER_S)

    async def _replace_objects(self, name: str, data: bytes, retired: list[str], js: Any) -> None:
        store = await self._store(js)
        options = api.ObjectMetaOptions(max_chunk_size=min(self.max_payload, 512 << 10))
        await store.put(name, data, api.ObjectMeta(name=name, options=options))
        for old in retired:
            await store.delete(old)

    def close(self) -> None:
        self._connection.close()
