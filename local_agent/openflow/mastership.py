"""Which generation id the leader claims a switch with, whatever id that switch holds.

A switch refuses a claim whose id is behind its own, and takes one that is equal. Another program,
or a leader whose clock was wrong, may have left it ahead of our fence. So on each connection we
read the id, raise it, make sure that we still lead, and only then ask to be master with that id.
We raise it as a slave, which takes the switch from nobody.

Whoever is elected after that check reads our id or a later one, and raises it before it claims.
So its claim wins over ours, however late ours arrives.
"""

from __future__ import annotations

import logging
from struct import Struct
from typing import Any, Callable

import eventlet
from eventlet.event import Event

from local_agent.openflow import replies
from local_agent.ryu_compat import hub
from local_agent.ryu_compat import ofproto as of

LOG = logging.getLogger(__name__)

RETRY_S = 1.0
_ANSWER_S = 10.0
_IDS = 2**64
_ROLE_MESSAGE = Struct("!BBHII4xQ")  # the header, the role, and the generation id


def next_generation(held: int, fence: int) -> int:
    """The fence, if the switch would take it as later than `held`, and otherwise the next id.

    Ids wrap round: the later of two is less than half of the circle ahead. We step a quarter at
    most, or the ids of earlier leaders would come to lie ahead of ours.
    """
    return fence if 0 < (fence - held) % _IDS < _IDS // 4 else (held + 1) % _IDS


class _NoRole(Exception):
    pass


class Mastership:
    """For one lease. `still_leads` asks the election, and may wait. It is False when in doubt."""

    def __init__(self, fence: int, still_leads: Callable[[], bool]) -> None:
        self._fence = fence
        self._still_leads = still_leads
        self._is_closed = False
        self._threads: dict[Any, Any] = {}
        self._prepared: dict[Any, int] = {}
        self._refused: set[Any] = set()
        self._complaints: dict[str, str] = {}

    def generation(self, datapath: Any, switch: str, retry: Callable[[Any], None]) -> int | None:
        """The id for one claim. If it is None, `retry` gets the datapath once there is one.

        Meanwhile the connection's listener is ours.
        """
        if datapath in self._prepared:
            return self._prepared.pop(datapath)
        if datapath not in self._threads and not self._is_closed:
            self._threads[datapath] = hub.spawn(self._prepare, datapath, switch, retry)
        return None

    def refused(self, datapath: Any, switch: str, reason: str) -> None:
        """The next claim waits, so that two programs that both want the switch do not spin."""
        self._refused.add(datapath)
        self._complain(switch, reason)

    def close(self) -> None:
        self._is_closed = True
        for thread in list(self._threads.values()):
            hub.kill(thread)

    def _prepare(self, datapath: Any, switch: str, retry: Callable[[Any], None]) -> None:
        if datapath in self._refused:
            self._refused.remove(datapath)
            eventlet.sleep(RETRY_S)
        else:
            self._complaints.pop(switch, None)
        generation = None
        while datapath.is_active and generation is None:
            try:
                generation = self._raise_generation(datapath, switch)
            except _NoRole as error:
                self._complain(switch, str(error))
            if generation is None:
                eventlet.sleep(RETRY_S)
        del self._threads[datapath]
        if generation is not None:
            self._prepared[datapath] = generation
            retry(datapath)
            self._prepared.pop(datapath, None)

    def _raise_generation(self, datapath: Any, switch: str) -> int | None:
        held = _request_role(datapath, of.OFPCR_ROLE_NOCHANGE, 0)
        generation = next_generation(held, self._fence)
        if generation != self._fence:
            if not self._still_leads():  # then the id is our successor's
                return None
            LOG.info("%s: its generation id is %d, so we claim it with the next", switch, held)
        _request_role(datapath, of.OFPCR_ROLE_SLAVE, generation)
        return generation if self._still_leads() else None

    def _complain(self, switch: str, reason: str) -> None:
        if self._complaints.get(switch) != reason:
            self._complaints[switch] = reason
            LOG.warning("%s: we are not its master, and will claim it again: %s", switch, reason)


def _request_role(datapath: Any, role: int, generation: int) -> int:
    """The id that the switch holds afterwards, which is all ones if it was never given any."""
    datapath.xid = asked = (datapath.xid + 1) & of.MAX_XID
    answer = Event()

    def listen(kind: int, xid: int, data: bytes) -> bool:
        if xid != asked or kind not in (of.OFPT_ROLE_REPLY, of.OFPT_ERROR) or answer.ready():
            return False
        answer.send((kind, data))
        return True

    datapath.socket.listener = listen
    header = of.OFP_VERSION, of.OFPT_ROLE_REQUEST, _ROLE_MESSAGE.size, asked
    datapath.socket.write(_ROLE_MESSAGE.pack(*header, role, generation))
    kind, data = answer.wait(_ANSWER_S) or (None, b"")
    if kind == of.OFPT_ERROR:
        raise _NoRole(replies.error_in_words(replies.error(data)))
    if len(data) < _ROLE_MESSAGE.size:
        raise _NoRole("it does not answer a role request")
    return _ROLE_MESSAGE.unpack_from(data)[-1]
