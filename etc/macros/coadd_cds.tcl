# The sum of several correlated double samples, gathered in one buffer.
#   source coadd_cds.tcl PREFIX ITIME_MS COADDS
source deliver.tcl
lassign $argv prefix itime coadds

IMAGE FLUSH
for {set n 0} {$n < $coadds} {incr n} {
    CLOCK RESET
    foreach delay [list 0 $itime] operation {SUBTRACTFROM ADDTO} {
        CLOCK SCAN $delay
        IMAGE NEW
        IMAGE $operation 0
    }
}
IMAGE NEW 0
IMAGE ADD 0
deliver $prefix ARC_D 1 $coadds
Acquire1 wait
