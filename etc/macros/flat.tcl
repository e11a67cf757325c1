# Flat creation and correction in the router. Source it, then call the procs with `tcl`:
#   take_dark ITIME      with the shutter closed: buffer 10 gets D
#   take_flat ITIME      looking at the flat lamp: buffer 11 gets 1 / (F - D)
#   take_object PREFIX ITIME      writes (C - D) / (F - D)
source deliver.tcl

proc take_dark {itime} {
    fowler $itime 1
    IMAGE SET 10
    Acquire1 wait
}

proc take_flat {itime} {
    fowler $itime 1
    IMAGE SUBTRACT 10
    IMAGE SET 11
    IMAGE INVERSE 11
    Acquire1 wait
}

proc take_object {prefix itime} {
    fowler $itime 1
    IMAGE SUBTRACT 10
    IMAGE MULTIPLYBY 11
    deliver $prefix ARC_D 1 1
    Acquire1 wait
}
