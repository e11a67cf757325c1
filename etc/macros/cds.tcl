# Correlated double sampling: one pedestal read and one signal read.
#   source cds.tcl PREFIX ITIME_MS
source deliver.tcl
lassign $argv prefix itime

CLOCK RESET
CLOCK SCAN 0
CLOCK SCAN $itime
IMAGE NEW
IMAGE PEDESTAL
IMAGE NEW
IMAGE ADD 0
deliver $prefix ARC_D 1 1
Acquire1 wait
