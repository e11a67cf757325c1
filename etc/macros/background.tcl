# Set the background resets, which run whenever the array is not exposing.
#   source background.tcl CADENCE_US DURATION_NS
CLOCK RESET {*}$argv
