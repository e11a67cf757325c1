from pixelyard.actors.core.log_buffer import LogBuffer


def test_lines_keep_their_order_through_short_writes_and_drops_are_told_in_place():
    buffer = LogBuffer(lambda count: b"%d dropped\n" % count, max_bytes=12)
    for line in (b"one\n", b"two\n", b"too long\n", b"x\n"):
        buffer.add(line)
    assert buffer.oldest() == b"one\ntwo\n"
    buffer.written(6)
    assert buffer.oldest() == b"o\n2 dropped\n"
    buffer.written(12)
    assert not buffer
    buffer.add(b"three\n")
    assert buffer.oldest() == b"three\n"
