# Procs that the other macros share. Unnumbered objects mean the first array.

# Write the router's image in hand to the next file of PREFIX.
proc deliver {prefix mode ndr coadds} {
    FF OPEN $prefix
    FF STRING CBMODE $mode
    FF INTEGER NDR $ndr
    FF INTEGER CO_ADDS $coadds
    FF NEW
    IMAGE DECODE
    IMAGE SENDTO FF
    FF OUT
    FF CLOSE
    foreach item {CBMODE NDR CO_ADDS} {FF UNSET $item}
}

# One reset and a Fowler-N pair. Its result is left as the image in hand; buffers 0 and 1 are used.
proc fowler {itime ndr} {
    # A scan's time counts from the start of the one before it, here the last pedestal read.
    set read_us [CLOCK CGET -readtime]
    CLOCK RESET
    CLOCK SCAN 0 $ndr $read_us
    CLOCK SCAN [expr {$itime - ($ndr - 1) * $read_us / 1000.0}] $ndr $read_us
    foreach {first later buffer} {PEDESTAL SUBTRACTFROM 0 SET ADDTO 1} {
        for {set n 0} {$n < $ndr} {incr n} {
            IMAGE NEW
            IMAGE [expr {$n ? $later : $first}] $buffer
        }
    }
    IMAGE NEW 0
    IMAGE ADD 0 AVERAGE
    IMAGE ADD 1 AVERAGE
}
