import pytest

from ezsegway_core.model.errors import InputError
from ezsegway_core.model.match import match_of
from topo.builtin import builtin_topology
from topo.importers.csv_flows import read_flow_table

B4 = builtin_topology("b4")
LIST = "id,volume,path,source,destination\nred,2.5,s1 s2,,\nblue,1200,,s1,s7\n"


def read(text, encoding="utf-8", warn=print):
    return read_flow_table(text.encode(encoding), B4, warn).flows


def test_a_list():
    red, blue = read(LIST).values()
    assert (red.id, red.volume, red.routes[0].path) == ("red", 2_500_000, ("s1", "s2"))
    assert (blue.volume, blue.routes, blue.ends) == (1_200_000_000, (), ("s1", "s7"))


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
@pytest.mark.parametrize(
    "text",
    [
        LIST.replace("\n", "\r\n"),
        LIST.replace(",", "\t"),
        LIST.replace(",", " , "),
        LIST.replace("\n", ",\n,,,,,\n\n"),
        "sep=;\n" + LIST.replace(",", ";").replace("2.5", "2,5").replace("1200", "1.200,0"),
        "Flows for Monday, by name\n\n" + LIST,
        LIST.replace("1200", '"1,200.00"').replace("s1 s2", "S1 -> S2"),
        LIST.replace("s1 s2,,", "s1 s2,s1,s2") + LIST.split("\n")[0],
        "To,FROM,Flow ID,Rate (Gbit/s),Path,Comment\n,,red,2.5M,s1>s2,hi\ns7,s1,blue,1.2\n",
    ],
)
def test_lists_as_people_save_them(text, encoding):
    assert read(text, encoding) == read(LIST)


def test_optional_columns():
    flow = read("volume,path,ipv4_dst,priority,splittable\n1,s1 s2,10.0.0.0/8,3,No")["s1-s2"]
    assert (flow.match, flow.priority) == (match_of(ipv4_dst="10.0.0.0/8"), 3)
    assert not flow.splittable


def test_a_matrix():
    warnings = []
    flows = read("Peak hour\nfrom;S1;S2;S3;Remarks\ns1;9;2,5;0;7\ns3;1G;-;\n", warn=warnings.append)
    assert {f.ends: f.volume for f in flows.values()} == {
        ("s1", "s2"): 2_500_000,
        ("s3", "s1"): 10**9,
    }
    assert "line 2 as the header" in warnings[0] and "'s1' to itself" in warnings[1]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "found no header"),
        ("id,volume,path\n", "has no flows"),
        ("id,volum,path\na,1,s1", "line 1: unknown column 'volum'; did you mean 'volume'"),
        ("id,volume,rate,path\n", "the column 'volume' is repeated"),
        ('id,volume,path\na,"1,500",s1', "line 2: '1,500' is ambiguous"),
        ("id;volume;path\na;1.500;s1", "line 2: '1.500' is ambiguous"),
        ("id,path,volume\na,s1,2,5", "line 2: '5' is under no heading"),
        ("id,volume,path\n\na,1,s1 s7", r"line 3: path\[1\]: flow 'a': unknown link"),
        ("id,volume,path\na,1,s1\na,1,s2", "line 3: the id 'a' is repeated"),
        ("volume,path,dst\n1,s1 s2,s3", "the destination is not the path's"),
        (",s1,s2,s99\ns1,0,1,1", "line 1: unknown switch 's99'"),
        (",s1,s2,s3\ns1,0,1", "line 2: the row of 's1' is shorter"),
        (",s1,s2\ns1,0,-4", "line 2: from 's1' to 's2': .*negative"),
    ],
)
def test_bad_tables(text, message):
    with pytest.raises(InputError, match=message):
        read(text)
