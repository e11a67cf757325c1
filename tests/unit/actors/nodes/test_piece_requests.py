import pytest

from pixelyard.actors.nodes import piece_requests
from pixelyard.protocol.wire.nodes import FetchPiece, Piece, ReadPiece


class Link:
    def __init__(self):
        self.sent, self.answers = [], []
        self.requests = piece_requests.PieceRequests(
            "far", self.sent.append, lambda _, piece: self.answers.append(piece)
        )

    def add(self, request, now_s=0):
        self.requests.add(FetchPiece("far", ReadPiece(request, "/a", 0, 1 << 30), "asker"), now_s)


def test_one_piece_is_on_the_link_at_a_time():
    link = Link()
    link.add(1)
    link.add(2)
    link.requests.take(Piece(2), 0)
    assert ([read.request for read in link.sent], link.answers) == ([1], [])
    link.requests.take(Piece(1), 0)
    assert ([read.request for read in link.sent], link.answers) == ([1, 2], [Piece(1)])


@pytest.mark.parametrize("bytes_per_s", [40e3, 125e3, 1e6, 1e8])
@pytest.mark.parametrize("round_trip_s", [0, 0.6])
def test_pieces_grow_until_one_takes_a_quarter_of_a_second(bytes_per_s, round_trip_s):
    link, now_s = Link(), 0
    link.requests.round_trip_s = round_trip_s
    for request in range(20):
        link.add(request, now_s)
        now_s += round_trip_s + link.sent[-1].length / bytes_per_s
        link.requests.take(Piece(request, data=bytes(link.sent[-1].length)), now_s)
    assert max(read.length for read in link.sent) <= 0.25 * bytes_per_s
    assert link.sent[-1].length >= min(0.12 * bytes_per_s, piece_requests.MAX_PIECE_BYTES)
    link.add(99, now_s + 60)
    assert link.sent[-1].length == piece_requests.MIN_PIECE_BYTES


def test_every_request_is_answered_once_though_the_node_is_silent():
    link, count = Link(), piece_requests.MAX_WAITING + 1
    for request in range(count):
        link.add(request)
    link.requests.check_patience(piece_requests.PATIENCE_S + 1)
    assert [read.request for read in link.sent] == [0, 1]
    link.requests.take(Piece(0), 20)
    link.requests.refuse_all("it has restarted")
    assert sorted(piece.request for piece in link.answers) == list(range(count))
    assert all(piece.error.startswith("node far: ") for piece in link.answers)
