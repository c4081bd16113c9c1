"""How series are cut for a cluster."""

from types import SimpleNamespace

from bstats.sampling.schedule import Piece, _pieces


def test_many_dates_stay_whole_until_the_end():
    pieces = list(_pieces([Piece(n, None, 0, 24) for n in range(20)], SimpleNamespace(remote=True, count=2)))
    assert all((piece.start, piece.stop) == (0, 24) for piece in pieces[:17])
    terms = [(piece.number, step) for piece in pieces for step in range(piece.start, piece.stop)]
    assert terms == [(n, step) for n in range(20) for step in range(24)] and len(pieces) > 20


def test_one_date_leaves_work_for_those_who_join():
    cluster = SimpleNamespace(remote=True, count=1)
    pieces = _pieces([Piece(0, None, 0, 24)], cluster)
    assert next(pieces).stop == 12
    cluster.count = 6
    assert [(piece.start, piece.stop) for piece in pieces] == [(12, 16), (16, 20), (20, 24)]
