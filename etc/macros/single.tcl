# Single sampling: reset, wait, read once.
#   source single.tcl PREFIX ITIME_MS
source deliver.tcl
lassign $argv prefix itime

CLOCK RESET
CLOCK SCAN $itime
IMAGE NEW
deliver $prefix ARC_S 1 1
Acquire1 wait
