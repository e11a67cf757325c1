# Fowler co-adds dealt round several buffers, as for chopping. Each buffer becomes a file.
#   source buffers.tcl PREFIX ITIME_MS NDR COADDS BUFFERS
source deliver.tcl
lassign $argv prefix itime ndr coadds buffers

IMAGE FLUSH
for {set n 0} {$n < $coadds} {incr n} {
    fowler $itime $ndr
    IMAGE ADDTO [expr {2 + $n % $buffers}]
}
for {set n 0} {$n < $buffers} {incr n} {
    IMAGE NEW 0
    IMAGE ADD [expr {2 + $n}]
    deliver $prefix ARC_D $ndr [expr {($coadds - $n + $buffers - 1) / $buffers}]
}
Acquire1 wait
