# Streaming: every read after one reset, as the planes of a cube.
#   source stream.tcl PREFIX ITIME_MS READS
lassign $argv prefix itime reads

FF OPEN $prefix
for {set n 0} {$n < $reads} {incr n} {
    IMAGE NEW
    IMAGE SENDTO FF
    FF NEW
    FF DECODE
    FF APPEND
}
FF CLOSE
CLOCK RESET
CLOCK SCAN $itime $reads 0
Acquire1 wait
