from pixelyard.actors.otp.watchdog import StuckWatchdog


def verdicts(*checks):
    watchdog = StuckWatchdog()
    return [watchdog.check(set(stuck)) for stuck in checks]


def test_an_actor_stuck_at_two_checks_running_is_reported():
    assert verdicts("", "bc", "abc") == [None, None, "b"]


def test_pauses_of_the_whole_process_are_forgiven():
    assert verdicts("ab", "", "ab", "") == [None] * 4


def test_different_actors_do_not_add_up():
    assert verdicts("a", "b", "a") == [None] * 3
