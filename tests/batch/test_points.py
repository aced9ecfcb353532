"""Grids, and parameter files as people save them."""

import codecs
import itertools
import random

import numpy as np
import pandas as pd
import pytest

import ergodica as eg
from ergodica.batch.points import make_points
from ergodica.batch.runner import share_of

KNOWN = ["eta", "tau", "beta"]
CLEAN = "eta,tau\n2,0.007\n1.125,0.0125\n"
VALUES = {"eta": [2, 1.125], "tau": [0.007, 0.0125]}


@pytest.fixture
def read(tmp_path):
    def read(content):
        (tmp_path / "p.csv").write_bytes(content if isinstance(content, bytes) else content.encode())
        return {name: x.tolist() for name, x in make_points(None, tmp_path / "p.csv", KNOWN).columns().items()}

    return read


@pytest.mark.parametrize(
    "content",
    [
        CLEAN,
        codecs.BOM_UTF8 + CLEAN.replace("\n", "\r\n").encode(),
        CLEAN.replace(",", "\t").encode("utf-16"),
        "Kalibrierung für eta, März;;\n;;\neta;tau;\n2;0,007;\n\n1,125;1,25E-02;\n;;\n".encode("cp1252"),
        'sep=,\n"eta","tau"\n"2","0,007"\n"1,125","0,0125"',
        "2024\nSweep of eta and tau\n eta , tau \n# a remark\n+2.0, 0.7%\neta,tau\n1.125, .0125\n",
        ",eta,tau\n0,2,0.007\n1,1.125,0.0125\n",
        "eta   tau\n  2   0.007\n1.125 0.0125\n",
    ],
)
def test_a_file_as_saved_reads_like_a_clean_one(read, content):
    assert read(content) == VALUES


def test_random_tables_survive_every_dialect(read):
    rng = random.Random(0)
    for delimiter, mark, encoding in itertools.product(",;\t", ".,", ["utf-8", "utf-8-sig", "utf-16"]):
        names = rng.sample(KNOWN, rng.randint(1, 3))
        table = {name: [rng.gauss(0, 1) * 10 ** rng.randint(-9, 9) for _ in range(5)] for name in names}
        quote = '"' * (delimiter == mark)
        rows = [[quote + repr(x).replace(".", mark) + quote for x in row] for row in zip(*table.values())]
        assert read("\r\n".join(map(delimiter.join, [["A title"], names, [], *rows])).encode(encoding)) == table


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("eta,tua\n1,2\n", r"p.csv:1: unknown parameter 'tua'. Did you mean 'tau'"),
        ("A title\nEta;Tau\n1;2\n", r"p.csv:2: unknown parameter 'Eta'. Did you mean 'eta'"),
        ("eta,tau\n#DIV/0!,2\n3,4\n", r"p.csv:2: '#DIV/0!' under 'eta'"),
        ("eta,tau\n=1+1,2\n", r"p.csv:2: '=1\+1' under 'eta'"),
        ("eta,tau\n1e999,2\n", "not a finite number"),
        ("eta,tau\n1,2\n3,\n", "p.csv:3: 'tau' has no value"),
        ("eta,tau\n1,5,0,007\n", "decimal commas"),
        ("eta;tau\n1.234;0,5\n", "'1.234' could be 1234"),
        ('eta,tau\n"1,234",0.5\n', "'1,234' could be 1234"),
        ("eta,eta\n1,2\n", "two columns"),
        ("eta,,tau\n1,7,2\n", "column 2 holds '7' but has no name"),
        ("beta,0.99\neta,tau\n1,2\n", "p.csv:1: there are values above the header"),
        ("eta,1,2\ntau,3,4\n", "unknown parameter '1'"),
        ("1,2\n3,4\n", "no header"),
        ("eta,tau\n", "no rows"),
        ("\n\n", "empty"),
        (b"PK\x03\x04\x14\x00\x06\x00 and so on", "not a text file"),
        pytest.param(b"1" * 20_000_001, "larger than the limit", id="huge"),
        pytest.param("eta\n" + "1\n" * 1_001_000, "limit of 1,000,000 rows", id="long"),
    ],
)
def test_a_bad_file_is_refused_with_the_cause(read, content, message):
    with pytest.raises(eg.OptionError, match=message):
        read(content)


def test_sets_are_crossed_with_the_grid_in_order():
    for sets in (VALUES, pd.DataFrame(VALUES), [{"eta": 2, "tau": 0.007}, {"tau": 0.0125, "eta": 1.125}]):
        points = make_points({"beta": "0.1:0.3:3,0.99"}, sets, KNOWN)
        expected = [(*row, beta) for row in zip(*VALUES.values()) for beta in (0.1, 0.2, 0.3, 0.99)]
        assert [tuple(points[i].values()) for i in range(len(points))] == expected
        assert list(zip(*points.columns().values())) == expected
    spaced = make_points({"eta": "-3:7:1001"}, None, KNOWN).columns()["eta"]
    assert spaced == pytest.approx(np.linspace(-3, 7, 1001), abs=1e-14)


@pytest.mark.parametrize(
    "values", ["1:2", "1:2:0", "1:2:1", "1:2:2.5", "0,003", "1,,2", "nan", "2*3", "1:2:1e12", [], [np.inf], ["1"], {1}]
)
def test_a_bad_axis_is_refused(values):
    with pytest.raises(eg.ErgodicaError, match="'eta'|at most"):
        make_points({"eta": values}, None, KNOWN)


@pytest.mark.parametrize("grid", [dict.fromkeys(KNOWN, range(101)), {"eta": range(10**12)}, {"eta": itertools.count()}])
def test_too_many_points_are_refused(grid):
    with pytest.raises(eg.TooLargeError):
        make_points(grid, None, KNOWN)


def test_shards_cover_every_point_once_whether_counted_from_zero_or_one():
    for count, shards, first in itertools.product((1, 7, 12), (1, 3, 20), (0, 1)):
        taken = [n for i in range(first, first + shards) for n in share_of(f"{i}/{shards}", count)]
        assert sorted(taken) == list(range(count))
    for shard in ("4/3", "-1/3", "0/0", "2", "a/b", (1.5, 3), 2):
        with pytest.raises(eg.OptionError, match="I/N"):
            share_of(shard, 10)
