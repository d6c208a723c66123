# Appended to the suite's support/test.tcl. It keeps a failed test from spoiling
# the ones after it, and reports those that met a command which the proxy refuses.
# What a test checks is not changed.

set ::slotway_patience [expr {1000 * $::env(SLOTWAY_PATIENCE)}]
set ::slotway_refused 0
set ::slotway_reader [lindex [concat [info commands ::valkey::valkey_read_reply] [info commands ::redis::redis_read_reply]] 0]
set ::slotway_plain_reader ${::slotway_reader}_untimed

# A reply that never comes fails one test, not the rest of its file.
rename $::slotway_reader $::slotway_plain_reader
proc $::slotway_reader {id fd} {
    if {[chan pending input $fd] <= 0 && [fconfigure $fd -blocking] && [fileevent $fd readable] eq ""} {
        set alarm [after $::slotway_patience {set ::slotway_arrived 0}]
        fileevent $fd readable {set ::slotway_arrived 1}
        vwait ::slotway_arrived
        fileevent $fd readable {}
        after cancel $alarm
        if {!$::slotway_arrived} {error "assertion:no reply came in time"}
    }
    try {
        $::slotway_plain_reader $id $fd
    } on error {message options} {
        if {[string match "*not available through slotway*" $message]} {set ::slotway_refused 1}
        return -options $options $message
    }
}

rename test slotway_plain_test
proc test {name args} {
    set failures $::num_failed
    set channels [chan names]
    set ::slotway_refused 0
    uplevel 1 [list slotway_plain_test $name {*}$args]
    if {$::num_failed != $failures} {
        if {$::slotway_refused} {puts "\[refused\]: $name"}
        catch {slotway_recover $channels}
    }
}

# Closes the connections that a test left open, and repairs or replaces the main one.
proc slotway_recover {channels} {
    catch {lappend channels [r channel]}
    foreach channel [chan names sock*] {
        if {$channel ni $channels} {catch {close $channel}}
    }
    set token [clock microseconds]
    if {[catch {
        r deferred 0
        r readraw 0
        catch {r discard}
        r echo $token
    } echoed] || $echoed ne $token} {
        catch {r close}
        set server [lindex $::servers end]
        dict unset server client
        lset ::servers end $server
        reconnect
        catch {r script kill}
    }
}
