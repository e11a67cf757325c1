from pixelyard.actors.gateways.web.metrics import page

GAUGES = {
    "state": "capturing",
    "queued": 3,
    "frames": 100,
    "reads_slots": 32,
    "reads_slots_in_use": 4,
    "free_bytes": 500,
    "offset_ms": 250,
}
ACTOR = {
    "name": "camera1/raw",
    "node": "n",
    "state": "running",
    "restarts": 2,
    "inbox": 5,
    "lost": {"late": 6},
    "gauges": GAUGES,
}


def lines(state, *actors):
    return page({"state": state, "actors": actors}).decode().splitlines()


def test_every_sample_of_an_actor():
    assert [line for line in lines("OK", ACTOR) if not line.startswith("#")] == [
        "pixelyard_error 0.0",
        'pixelyard_actor_up{actor="camera1/raw",node="n"} 1.0',
        'pixelyard_restarts_total{actor="camera1/raw",node="n"} 2.0',
        'pixelyard_queue_depth{actor="camera1/raw",node="n"} 8.0',
        'pixelyard_frames_dropped_total{cause="late",instrument="camera1",node="n"} 6.0',
        'pixelyard_frames_total{instrument="camera1",node="n"} 100.0',
        'pixelyard_pool_slots{instrument="camera1",node="n",pool="reads"} 32.0',
        'pixelyard_pool_slots_in_use{instrument="camera1",node="n",pool="reads"} 4.0',
        'pixelyard_disk_free_bytes{node="n"} 500.0',
        'pixelyard_clock_offset_seconds{node="n"} 0.25',
    ]


def test_trouble_shows_and_each_family_is_declared_once():
    shown = lines("ERROR", ACTOR, ACTOR | {"name": "disk", "state": "restarting"})
    assert "pixelyard_error 1.0" in shown
    assert 'pixelyard_actor_up{actor="disk",node="n"} 0.0' in shown
    assert shown.count("# TYPE pixelyard_restarts_total counter") == 1
    assert shown.count("# TYPE pixelyard_actor_up gauge") == 1
