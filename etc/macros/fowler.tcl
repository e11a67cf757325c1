# Fowler sampling: the mean of NDR signal reads less the mean of NDR pedestal reads.
#   source fowler.tcl PREFIX ITIME_MS NDR
source deliver.tcl
lassign $argv prefix itime ndr

fowler $itime $ndr
deliver $prefix ARC_D $ndr 1
Acquire1 wait
