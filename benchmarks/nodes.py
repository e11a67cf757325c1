"""What one more node costs the controller, with real nodes and CURVE on loopback."""

import time

import numpy as np
from harness import cpu_s, say, timed

from support import PIXELYARD, Rig, cli, free_port, until

HOLD_S = 20


def nodes(directory):
    costs = {}
    for count, previews in ((1, False), (9, False), (9, True)):
        (folder := directory / f"{count}{previews}").mkdir()
        names = ["ic", *(f"n{number}" for number in range(1, count + 1))]
        toml = cli("keys", "--dir", folder, *names).stdout.replace(
            "\nkey", f'\naddress = "127.0.0.1:{free_port()}"\nkey', 1
        )
        toml += "".join(
            f'[[camera]]\nnumber = {n}\ndriver = "sim"\nnode = "n{n}"\nlive = {str(previews).lower()}\n'
            for n in range(1, count + 1)
        )
        rigs = [
            Rig(
                folder,
                toml,
                command=[PIXELYARD, "run", "config.toml", "--node", n],
                name=f"b{free_port()}",
            )
            for n in names
        ]
        ic = rigs[0]
        ic.name = rigs[-1].name  # they share one file
        try:
            for rig in rigs:
                rig.start()
            until(lambda ic=ic: all(actor["state"] == "running" for actor in ic.actors().values()))
            time.sleep(5)

            def spent(ic=ic):
                gauges = ic.actors()["hub"]["gauges"]
                return np.array([cpu_s([ic.process.pid]), gauges["bytes_in"] + gauges["bytes_out"]])

            before = spent()
            time.sleep(HOLD_S)
            costs[count, previews] = cores, rate = (spent() - before) / HOLD_S
            ping = np.median([timed(lambda ic=ic: ic.send("1 ping")) for _ in range(200)])
            report = np.median([timed(ic.report) for _ in range(20)])
            offsets = [
                abs(a["gauges"]["offset_ms"]) for a in ic.actors().values() if a["class"] == "Node"
            ]
            say(
                f"{count} nodes{', previews' * previews}: {cores:.2%} of a core, {rate / 1e3:.1f} kB/s, ping {ping * 1e3:.2f} ms, "
                f"status {report * 1e3:.1f} ms, worst measured offset of one shared clock {max(offsets):.2f} ms"
            )
        finally:
            for rig in rigs:
                rig.stop()
    for title, (cores, rate) in {
        "each node": (costs[9, False] - costs[1, False]) / 8,
        "each camera's previews": (costs[9, True] - costs[9, False]) / 9,
    }.items():
        say(f"{title}: {cores:.3%} of a core, {rate / 1e3:.1f} kB/s")
