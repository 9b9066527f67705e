from itertools import permutations, product

import pytest

from benchmarks.harness.examples import example
from ezsegway_core.planning.segments import find_segments, unavoidable_switches


def segments_of(figure, flow="flow"):
    scenario = example(figure)
    old, new = (side.flows[flow].routes[0].path for side in (scenario.current, scenario.target))
    return {(" ".join(s.old), " ".join(s.new), s.after) for s in find_segments(old, new)}


def test_figure_4a():
    assert segments_of("figure4a") == {
        ("s0 s4 s1", "s0 s6 s1", ()),
        ("s1 s5 s2", "s1 s7 s2", ()),
        ("s2 s3", "s2 s3", ()),
    }


def test_figure_4b():
    assert segments_of("figure4b") == {
        ("s0 s4 s1", "s0 s8 s2", ()),
        ("s1 s5 s2", "s1 s7 s3", ()),
        ("s2 s6 s3", "s2 s1", ("s1",)),
    }


def test_figure_4c():
    assert segments_of("figure4c") == {
        ("s1 s2 s3", "s1 s9 s5", ()),
        ("s4 s5", "s4 s6", ()),
        ("s0 s1", "s0 s7 s3", ()),
        ("s3 s4", "s3 s2 s8 s1", ("s1",)),
        ("s5 s6", "s5 s10 s4", ("s4",)),
    }


def test_figure_2():
    assert segments_of("figure2", "red") == {
        ("s2 s3", "s2 s6 s3", ()),
        ("s3 s7 s4", "s3 s4", ()),
        ("s4 s5", "s4 s5", ()),
    }


def walk(next_hop, start, end):
    path = [start]
    while path[-1] != end and len(path) <= len(next_hop) + 1:
        path.append(next_hop[path[-1]])
    return path


def all_tangles(inner):
    old = tuple("S" + "abcdef"[:inner] + "T")
    return [(old, ("S", *middle, "T")) for middle in permutations(old[1:-1])]


@pytest.mark.parametrize("inner", range(7))
def test_no_allowed_mix_of_segments_loops(inner):
    for old, new in all_tangles(inner):
        segments = find_segments(old, new)
        assert all(s.in_loop == bool(s.after) for s in segments)
        for chosen in product([False, True], repeat=len(segments)):
            moved = [segment for segment, yes in zip(segments, chosen) if yes]
            heads = {segment.head for segment in moved}
            if all(heads.issuperset(segment.after) for segment in moved):
                next_hop = dict(zip(old, old[1:]))
                for segment in moved:
                    next_hop.update(zip(segment.new, segment.new[1:]))
                assert all(walk(next_hop, start, "T")[-1] == "T" for start in old)
                assert len(moved) < len(segments) or tuple(walk(next_hop, "S", "T")) == new


def test_unavoidable_switches_are_on_every_mix():
    for old, new in all_tangles(5):
        on_all = set(old)
        choices = [{a[a.index(switch) + 1] for a in (old, new)} for switch in old[:-1]]
        for hops in product(*choices):
            path = walk(dict(zip(old, hops)), "S", "T")
            on_all &= set(path) if path[-1] == "T" else on_all
        assert {"S", "T"} <= unavoidable_switches(old, new) <= on_all
