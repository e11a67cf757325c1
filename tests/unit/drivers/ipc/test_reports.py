from pixelyard.drivers.ipc.reports import failure, health_of, merged


def test_hotm_cameras_share_a_disk_and_an_older_one_is_judged_by_its_actors():
    low = failure("disk", "space", "low") | {"is_failure": False}
    newer = {"actors": [], "totals": {"camera1": {}}, "health": health_of([low])}
    capture = {"name": "camera2/capture", "state": "restarting", "cause": "gone"}
    report = merged([newer, newer, {"error": "", "actors": [capture]}], [])
    problems = [failure("camera2/capture", "down", "gone"), low]
    assert report["health"] == {"state": "failure", "problems": problems}
