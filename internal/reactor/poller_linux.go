package reactor

import (
	"fmt"
	"net"
	"runtime"
	"sync/atomic"
	"syscall"
	"time"
	"unsafe"

	"golang.org/x/sys/unix"
)

// pollers counts the epoll loops in this process.
var pollers atomic.Int32

// poller is a loop's level-triggered epoll set.
type poller struct {
	loop    *Loop
	epoll   int
	wakeup  int // an eventfd in the set
	events  [256]unix.EpollEvent
	sockets []*socket     // by descriptor
	peeked  []unix.PollFd // scratch

	// keepProcessor: wait in the kernel without telling the Go scheduler, which
	// would hand the processor to another thread and back on every turn. That
	// starves nobody while a processor is spare, and the collector's signal
	// interrupts the wait.
	keepProcessor bool

	watch     chan struct{}
	watching  atomic.Bool
	watchDone chan struct{}
}

func newPoller(l *Loop) (*poller, error) {
	epoll, err := unix.EpollCreate1(unix.EPOLL_CLOEXEC)
	if err != nil {
		return nil, fmt.Errorf("create epoll set: %w", err)
	}
	p := &poller{
		loop:      l,
		epoll:     epoll,
		watch:     make(chan struct{}, 1),
		watchDone: make(chan struct{}),
	}
	if p.wakeup, err = unix.Eventfd(0, unix.EFD_CLOEXEC|unix.EFD_NONBLOCK); err == nil {
		if err = p.control(unix.EPOLL_CTL_ADD, p.wakeup, unix.EPOLLIN); err != nil {
			_ = unix.Close(p.wakeup)
		}
	}
	if err != nil {
		_ = unix.Close(epoll)
		return nil, fmt.Errorf("create wake-up descriptor: %w", err)
	}
	l.scratch = make([]byte, readSize)
	pollers.Add(1)
	l.Every(time.Second, p.countProcessors)
	p.countProcessors()
	go p.watchLoop()
	return p, nil
}

func (p *poller) countProcessors() { p.keepProcessor = runtime.GOMAXPROCS(0) > int(pollers.Load()) }

func (p *poller) control(operation, fd int, events uint32) error {
	return unix.EpollCtl(p.epoll, operation, fd, &unix.EpollEvent{Events: events, Fd: int32(fd)})
}

// adopt moves a plain socket from Go's poller to this one. It returns nil,
// leaving conn as it was, for any other connection or if descriptors run out.
func (p *poller) adopt(conn net.Conn, owner *Conn) transport {
	var plain syscall.Conn
	switch conn := conn.(type) {
	case *net.TCPConn:
		plain = conn
	case *net.UnixConn:
		plain = conn
	default:
		return nil
	}
	raw, err := plain.SyscallConn()
	if err != nil {
		return nil
	}
	var fd int
	if raw.Control(func(original uintptr) { fd, err = unix.FcntlInt(original, unix.F_DUPFD_CLOEXEC, 0) }) != nil || err != nil {
		return nil
	}
	if p.control(unix.EPOLL_CTL_ADD, fd, unix.EPOLLIN) != nil {
		_ = unix.Close(fd)
		return nil
	}
	_ = conn.Close()
	s := &socket{poller: p, owner: owner, fd: fd, interest: unix.EPOLLIN}
	p.sockets = append(p.sockets, make([]*socket, max(fd+1-len(p.sockets), 0))...)
	p.sockets[fd] = s
	return s
}

func (p *poller) wait(timeout time.Duration) int {
	milliseconds := uintptr((timeout + time.Millisecond - 1) / time.Millisecond)
	var n uintptr
	var errno syscall.Errno
	if p.keepProcessor || timeout == 0 {
		n, _, errno = syscall.RawSyscall6(unix.SYS_EPOLL_PWAIT, uintptr(p.epoll),
			uintptr(unsafe.Pointer(&p.events)), uintptr(len(p.events)), milliseconds, 0, 0)
	} else {
		n, _, errno = unix.Syscall6(unix.SYS_EPOLL_PWAIT, uintptr(p.epoll),
			uintptr(unsafe.Pointer(&p.events)), uintptr(len(p.events)), milliseconds, 0, 0)
	}
	if errno != 0 {
		return 0 // only a signal can fail this call
	}
	return int(n)
}

// delay sleeps, deaf to events, unless that would take a processor from others.
func (p *poller) delay(duration time.Duration) {
	if p.keepProcessor {
		span := unix.NsecToTimespec(int64(duration))
		_, _, _ = syscall.RawSyscall(unix.SYS_NANOSLEEP, uintptr(unsafe.Pointer(&span)), 0, 0)
	}
}

// deliver handles the events of the last wait, and reports whether a socket had any.
func (p *poller) deliver(count int) (active bool) {
	for _, event := range p.events[:count] {
		if int(event.Fd) == p.wakeup {
			var counter [8]byte
			_, _ = unix.Read(p.wakeup, counter[:])
		} else if s := p.sockets[event.Fd]; s != nil {
			active = true
			s.handle(event.Events)
		}
	}
	return active
}

// readable looks at which loops have events waiting, and takes none.
func (p *poller) readable(loops []*Loop) func(index int) bool {
	p.peeked = p.peeked[:0]
	for _, l := range loops {
		p.peeked = append(p.peeked, unix.PollFd{Fd: int32(l.poller.epoll), Events: unix.POLLIN})
	}
	_, err := unix.Poll(p.peeked, 0)
	return func(index int) bool { return err != nil || p.peeked[index].Revents != 0 }
}

func (p *poller) interrupt() {
	one := [8]byte{1}
	_, _ = unix.Write(p.wakeup, one[:])
}

// watchWhileParked has another goroutine unpark the loop at the next event.
func (p *poller) watchWhileParked() {
	if !p.watching.Swap(true) {
		p.watch <- struct{}{}
	}
}

func (p *poller) watchLoop() {
	defer close(p.watchDone)
	set := []unix.PollFd{{Fd: int32(p.epoll), Events: unix.POLLIN}}
	for range p.watch {
		_, _ = unix.Poll(set, -1)
		p.watching.Store(false)
		p.loop.wakeParked()
	}
}

func (p *poller) close() {
	close(p.watch)
	p.interrupt()
	<-p.watchDone
	_ = unix.Close(p.wakeup)
	_ = unix.Close(p.epoll)
	pollers.Add(-1)
}
