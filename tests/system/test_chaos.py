from support.chaos import QUICK, Chaos


def test_nothing_is_lost_silently(tmp_path):
    tally = Chaos(tmp_path, seed=1).run(200, QUICK, pause_s=0.1)
    print(dict(tally))
    assert min(tally["frames written"], tally["frames in gaps"], tally["exposures reported"]) > 0
