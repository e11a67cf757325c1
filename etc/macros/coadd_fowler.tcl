# The sum of several Fowler samples.
#   source coadd_fowler.tcl PREFIX ITIME_MS NDR COADDS
lappend argv 1
source buffers.tcl
