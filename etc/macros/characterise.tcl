# Ramps for `pixelyard characterise`, with their raw reads. Take darks with the array blanked off,
# and flats with a steady lamp that fills the wells after about four fifths of the reads.
#   source characterise.tcl dark|flat PREFIX ?RAMPS? ?READS?
lassign $argv kind prefix ramps reads
if {$kind ni {dark flat} || $prefix eq ""} {
    error "usage: source characterise.tcl dark|flat PREFIX ?RAMPS? ?READS?"
}
if {$ramps eq ""} {set ramps 12}
if {$reads eq ""} {set reads 30}

set before [Acquire1 cget]
try {
    Acquire1 configure -mode ramp -groups $reads -frames 1 -drops 0 -discard 0 -coadds 1 \
        -buffers 1 -exposures $ramps -subarray {} -dark {} -flat {} -keepraw on \
        -obstype [string toupper $kind] -destination [list [list fitsfile $prefix]]
    Acquire1 go
    Acquire1 wait
} finally {
    catch {Acquire1 configure {*}$before}
}
