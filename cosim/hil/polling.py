"""The life of a client: connect, poll, and connect again."""

import asyncio
from collections.abc import Mapping
from contextlib import suppress
from time import monotonic
from typing import Any, Protocol

from cosim.hil.link import Link
from cosim.hil.settings import Polled

_RETRY = 0.25  # s between attempts to connect
_LAST_WRITE = 0.4  # s
_GOODBYE = 0.2  # s


class Connection(Protocol):
    """One protocol's client. It counts a refusal on the link, and raises if there is no answer."""

    errors: tuple[type[Exception], ...]  # those that mean "no answer"

    async def open(self) -> None: ...

    async def write(self, values: Mapping[str, float]) -> bool:
        """True if the device took them all."""

    async def read(self) -> dict[str, object]:
        """The values that the device gave."""

    async def close(self) -> None: ...


async def poll(link: Link, settings: Polled[Any], connection: Connection) -> None:
    """Exchange values until cancelled, and then write those marked `on_exit`."""
    link.ready.set()
    is_open = False
    try:
        while not link.closing:
            try:
                await connection.open()
                is_open = True
                await _exchange(link, settings, connection)
            except connection.errors as error:
                is_open = False
                reason = str(error).rstrip(".") or "no answer"
                link.warn(type(error).__name__, f"cannot talk to {settings.address} ({reason}). Retrying.")
                await _close(connection)
                await asyncio.sleep(_RETRY)
    finally:
        commanded = {name: settings.send[name].on_exit for name in link.sent or ()}
        last = {name: value for name, value in commanded.items() if value is not None}
        written = False
        if last and is_open:
            with suppress(*connection.errors):
                written = await asyncio.wait_for(connection.write(last), _LAST_WRITE)
        if last and not written:
            link.warn(
                "on_exit", f"could not write the on_exit values of {', '.join(last)}. Check the device."
            )
        await _close(connection)


async def _exchange(link: Link, settings: Polled[Any], connection: Connection) -> None:
    due = monotonic()
    while not link.closing:
        if link.sent and await connection.write(link.sent):
            link.touch()
        checked = {name: link.check(name, value) for name, value in (await connection.read()).items()}
        link.accept({name: value for name, value in checked.items() if value is not None})
        link.met = link.alive or not settings.receive
        due = max(due + settings.period, monotonic())
        await asyncio.sleep(due - monotonic())


async def _close(connection: Connection) -> None:
    with suppress(*connection.errors):
        await asyncio.wait_for(connection.close(), _GOODBYE)
