from pixelyard.actors.gateways.web.metrics import page

GAUGES = {
    "state": "capturing",
    "queued": 3,
    "frames": 100,
    "frames_slots": 32,
    "frames_slots_in_use": 4,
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


TOTALS = {
    "kind": "camera",
    "node": "n",
    "working": True,
    "frames": 100,
    "dropped": {"late": 6},
    "last_frame_s": 12.5,
    "jobs": {"complete": 2},
    "frames_missing": {"disk full": 4},
    "last_complete_s": 11.0,
}


def lines(state, *actors):
    health = {"state": "warning"}
    report = {"state": state, "actors": actors, "health": health, "totals": {"camera1": TOTALS}}
    return page(report).decode().splitlines()


def test_every_sample_that_is_not_zero():
    samples = [line for line in lines("OK", ACTOR) if not line.startswith("#")]
    assert [line for line in samples if not line.endswith(" 0.0")] == [
        "pixelyard_health_level 1.0",
        'pixelyard_instrument_working{instrument="camera1",node="n"} 1.0',
        'pixelyard_frames_total{instrument="camera1",node="n"} 100.0',
        'pixelyard_last_frame_timestamp_seconds{instrument="camera1",node="n"} 12.5',
        'pixelyard_last_complete_job_timestamp_seconds{instrument="camera1",node="n"} 11.0',
        'pixelyard_jobs_total{instrument="camera1",node="n",result="complete"} 2.0',
        'pixelyard_frames_dropped_total{cause="late",instrument="camera1",node="n"} 6.0',
        'pixelyard_job_frames_missing_total{cause="disk full",instrument="camera1",node="n"} 4.0',
        'pixelyard_pool_slots{instrument="camera1",node="n",pool="frames"} 32.0',
        'pixelyard_pool_slots_in_use{instrument="camera1",node="n",pool="frames"} 4.0',
        'pixelyard_actor_up{actor="camera1/raw",node="n"} 1.0',
        'pixelyard_restarts_total{actor="camera1/raw",node="n"} 2.0',
        'pixelyard_queue_depth{actor="camera1/raw",node="n"} 8.0',
        'pixelyard_disk_free_bytes{node="n"} 500.0',
        'pixelyard_clock_offset_seconds{node="n"} 0.25',
    ]


def test_an_instrument_that_has_not_started_has_zeros():
    assert {
        'pixelyard_actor_up{actor="camera1",node="n"} 0.0',
        'pixelyard_frames_dropped_total{cause="no more buffers",instrument="camera1",node="n"} 0.0',
        'pixelyard_job_frames_missing_total{cause="disk hung",instrument="camera1",node="n"} 0.0',
    } <= set(lines("OK"))


def test_trouble_shows_and_each_family_is_declared_once():
    shown = lines("ERROR", ACTOR, ACTOR | {"name": "disk", "state": "restarting"})
    assert "pixelyard_error 1.0" in shown
    assert 'pixelyard_actor_up{actor="disk",node="n"} 0.0' in shown
    assert shown.count("# TYPE pixelyard_restarts_total counter") == 1
    assert shown.count("# TYPE pixelyard_actor_up gauge") == 1
