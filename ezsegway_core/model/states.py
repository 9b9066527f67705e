"""What every state machine here is built from: an enum of states, and a table of transitions.

    class Light(State):
        RED = "red"
        GREEN = "green"

    LIGHT = Transitions({Light.RED: {Light.GREEN}, Light.GREEN: {Light.RED}})
    light = LIGHT.move(light, Light.GREEN)

Code changes a state only through `move`, so the table is the whole truth about its machine.
"""

from __future__ import annotations

from collections.abc import Collection, Mapping
from enum import Enum
from typing import Generic, TypeVar


class State(str, Enum):
    """It compares, prints and goes into JSON as its value, which is the word that users see."""

    def __str__(self) -> str:
        return self.value


S = TypeVar("S", bound=State)


class IllegalTransition(AssertionError):
    """A fault in our code, never in a request."""


class Transitions(Generic[S]):
    def __init__(self, table: Mapping[S, Collection[S]]) -> None:
        """`table` gives the states that may follow each state. One that is left out is final."""
        self.table = table

    def move(self, old: S, new: S) -> S:
        if new not in self.table.get(old, ()):
            raise IllegalTransition(f"{type(old).__name__} cannot go from {old} to {new}")
        return new
