"""The DHS store, through running arrays."""

from support.arrays import read, verify

ARRAYS = "".join(f'[[array]]\nnumber = {n}\ndriver = "sim"\npaced = false\n' for n in (1, 2))


def places(path):
    headers = [read(path, number)[1] for number in (1, 2)]
    return [(header.get("CYCLE"), header.get("BUFFER")) for header in headers]


def test_unlike_sequences_after_an_array_has_run_alone_and_a_restart(rig):
    lab = rig(ARRAYS)
    lab.send("Acquire configure -subarray {0 0 8 16} -decode off -destination data -sequence S")
    lab.expose("-integrate 10")
    lab.stop()
    lab.start()
    lab.send("Acquire configure -subarray {0 0 8 16} -decode off -destination data -sequence S")
    lab.send("Acquire1 configure -integrate 10 -exposures 2 -coadds 2 -buffers 2")
    lab.send("Acquire2 configure -integrate 300 -exposures 3")
    lab.expose("", "Acquire")
    paths = sorted(lab.data.glob("dhs/*.fits"))
    none = None, None
    expected = [[(1, 1), none], [(1, 1), (1, 1)], [(1, 2), none]]
    expected += [[(2, 1), (2, 1)], [(2, 2), none], [none, (3, 1)]]
    assert places(paths[0]) == expected[0]
    assert sorted(map(places, paths), key=str) == sorted(expected, key=str)
    verify(*paths)
