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
        # Each test starts with a DEBUG LOG, whose outcome it ignores.
        if {[regexp {^ERR (?!DEBUG).* is not available through slotway} $message]} {set ::slotway_refused 1}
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
        if {$::slotway_refused} {puts "\n\[refused\]: $name"}
        catch {slotway_recover $channels}
    }
}

# Closes the connections that a test left open, drops what it left unread on the
# others, ends its script, and repairs or replaces the main connection.
proc slotway_recover {channels} {
    catch {lappend channels [r channel]}
    # A test that closed older connections has opened their successors.
    foreach channel $channels {
        if {[chan names $channel] eq ""} {set channels [chan names]}
    }
    after 200
    foreach channel [chan names sock*] {
        if {$channel ni $channels} {
            catch {close $channel}
        } elseif {$channel ne $::test_server_fd && [fconfigure $channel -blocking]} {
            fconfigure $channel -blocking 0
            catch {read $channel}
            fconfigure $channel -blocking 1
        }
    }
    set token [clock microseconds]
    if {[catch {
        r deferred 0
        r readraw 0
        catch {r discard}
        catch {r unwatch}
        r echo $token
    } echoed] || $echoed ne $token} {
        catch {r close}
        set server [lindex $::servers end]
        dict unset server client
        lset ::servers end $server
        reconnect
    }
    if {![catch {r script kill}]} {after 200}
}
