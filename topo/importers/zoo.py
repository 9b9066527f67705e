"""GraphML and GML, as the Internet Topology Zoo and graph editors write them."""

from __future__ import annotations

import re
import warnings
from collections.abc import Callable
from typing import Any

import networkx as nx

from ezsegway_core.model.errors import InputError
from ezsegway_core.model.formats.documents import decode_text
from ezsegway_core.model.network import Topology
from topo.importers import Warn
from topo.importers.graphs import from_networkx

_GML_START = re.compile(r'^[^"#\n]*?\bgraph\s*\[', re.MULTILINE)
_GML_MULTIGRAPH = re.compile(r"^[ \t]*multigraph[ \t]+[01][ \t]*$", re.MULTILINE)


def read_graphml(data: bytes, warn: Warn) -> Topology:
    text = decode_text(data).lstrip()
    if "<!ENTITY" in text:
        raise InputError("XML entities are not allowed in GraphML")
    return from_networkx(_parse("GraphML", nx.parse_graphml, text, force_multigraph=True), warn)


def read_gml(data: bytes, warn: Warn) -> Topology:
    # The Zoo's files have parallel links without saying so, which NetworkX refuses.
    text = _GML_MULTIGRAPH.sub("", decode_text(data))
    text = _GML_START.sub(r"\g<0> multigraph 1 ", text, count=1)
    return from_networkx(_parse("GML", nx.parse_gml, text, label=None), warn)


def _parse(kind: str, parse: Callable[..., nx.Graph], text: str, **options: Any) -> nx.Graph:
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # about ports and untyped keys, which do no harm
            return parse(text, **options)
    except RecursionError:
        raise InputError(f"not valid {kind}: nested too deeply") from None
    except Exception as error:  # NetworkX lets out whatever a malformed file happens to cause
        cause = f"unexpected {error}" if isinstance(error, KeyError) else str(error)
        raise InputError(f"not valid {kind}: {cause[:200]!r}") from None
