"""Commands in the forms that the specification uses, and settings that outlast the tree."""

import signal

from support import until
from support.arrays import read

ARRAY = '[[array]]\nnumber = 1\ndriver = "sim"\npaced = false\n'
MACRO = """
Proc average { } {
    Global n
    CLOCK RESET
    For { set I 0 } { expr I < n } { incr I } {
        IMAGE NEW # one for each scan
        CLOCK SCAN 100
        IMAGE ADDTO }
    for { set J 0 } { expr $J < 1 } { incr J } { IMAGE NEW 0 }
    IMAGE ADD 0 AVERAGE #their mean
    IMAGE DECODE 0
    IMAGE SENDTO FF # and no other
}
set n 3
IMAGE CONFIGURE \u2013pixels
IDAC configure -DACBIAS 3.5 #volts
FF OPEN "F001.fits" # in data_dir
FF INTEGER NAXIS1 1024
FF STRING {HIERARCH eso det name} #5 "a comment"
average
FF NEW
FF OUT
Acquire1 wait
IMAGE cget -counts
"""


def test_a_macro_in_the_specifications_manner(rig):
    lab = rig(ARRAY)
    (lab.data / "m.tcl").write_text(MACRO)
    assert lab.send("source m.tcl") == "0 3"
    data, header = read(lab.data / "F001.fits")
    assert (data.shape, header["ESO DET NAME"], header["DACBIAS"]) == ((1024, 1024), "#5", 3.5)
    assert lab.refusal("FF INTEGER NAXIS1 512") == "NAXIS1 describes the data, where it is 1024"
    lab.script("Acquire1 configure -subarray {0 0 8 16}; FF INTEGER NAXIS1 512")


def test_settings_outlast_the_tree(rig):
    lab = rig(ARRAY)
    lab.script("IDAC1 configure -DACBIAS 3.25; OUT1 FLOAT AIRMASS 1.5")
    lab.send("Acquire1 configure -ndr 3 -subarray {0 0 8 16} -decode off -object kept")
    until(lambda: any(b"kept" in path.read_bytes() for path in lab.data.rglob("settings")))
    lab.stop(signal.SIGKILL)
    data, header = read(*lab.start().expose())
    assert (data.size, header["NDR"], header["DACBIAS"], header["AIRMASS"]) == (512, 3, 3.25, 1.5)
