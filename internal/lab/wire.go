package lab

import (
	"bytes"
	"fmt"
	"os"
	"sync"
	"sync/atomic"
	"time"

	"golang.org/x/sys/unix"
)

// wireQueue is how many frames may wait in a tap device, and again in its
// wire. It is more than a TCP window, so that a wire loses none by accident.
const wireQueue = 1 << 14

// A Wire carries frames one way between two tap devices, in order.
//
//	tap ─▶ read ─▶ drop? ─▶ queue ─▶ wait ─▶ write ─▶ tap
type Wire struct {
	mu        sync.Mutex
	delay     time.Duration
	drop      func(Frame) bool
	duplicate func(Frame) bool
	observe   func(f Frame, copies int)
	dropped   map[StreamID]uint64
	recording bool
	record    []Frame
	cpu       atomic.Pointer[int] // for the writer to take
}

// pinToCPU has the wire deliver from one CPU, so that its frames stay in order beyond it.
func (w *Wire) pinToCPU(n int) { w.cpu.Store(&n) }

// SetDelay delays each frame from now on by at least d.
func (w *Wire) SetDelay(d time.Duration) {
	w.mu.Lock()
	defer w.mu.Unlock()
	w.delay = d
}

// Drop discards the frames that choose picks, which it is shown one at a time.
// Nil drops none.
func (w *Wire) Drop(choose func(Frame) bool) {
	w.mu.Lock()
	defer w.mu.Unlock()
	w.drop = choose
}

// Duplicate delivers twice the frames that choose picks. Nil duplicates none.
func (w *Wire) Duplicate(choose func(Frame) bool) {
	w.mu.Lock()
	defer w.mu.Unlock()
	w.duplicate = choose
}

// Observe shows each frame that enters the wire to f, with the number of times that it will be delivered.
func (w *Wire) Observe(f func(_ Frame, copies int)) {
	w.mu.Lock()
	defer w.mu.Unlock()
	w.observe = f
}

// Everything picks every frame: a blackout.
func Everything(Frame) bool { return true }

// Dropped counts the packets of a stream that the wire discarded.
func (w *Wire) Dropped(s *Stream) uint64 {
	w.mu.Lock()
	defer w.mu.Unlock()
	return w.dropped[s.ID]
}

// Record starts a new record of the frames that the wire delivers.
func (w *Wire) Record() {
	w.mu.Lock()
	defer w.mu.Unlock()
	w.recording, w.record = true, nil
}

// Recorded returns the frames that match among those delivered since Record.
func (w *Wire) Recorded(match func(Frame) bool) []Frame {
	w.mu.Lock()
	defer w.mu.Unlock()
	var frames []Frame
	for _, f := range w.record {
		if match(f) {
			frames = append(frames, f)
		}
	}
	return frames
}

// relay joins two hosts by a wire each way. Both interfaces are left down.
func (l *Lab) relay(a *Host, nameA string, b *Host, nameB string) (ab, ba *Wire, err error) {
	var running sync.WaitGroup
	closing := make(chan struct{})
	l.onClose(func() { // after the taps have closed
		close(closing)
		running.Wait()
	})
	tapA, err := a.openTap(nameA)
	if err != nil {
		return nil, nil, err
	}
	tapB, err := b.openTap(nameB)
	if err != nil {
		return nil, nil, err
	}
	start := func(from, to *os.File) *Wire {
		w := &Wire{dropped: map[StreamID]uint64{}}
		queue := make(chan queued, wireQueue)
		running.Go(func() { w.read(from, queue) })
		running.Go(func() { w.write(to, queue, closing) })
		return w
	}
	return start(tapA, tapB), start(tapB, tapA), nil
}

type queued struct {
	frame Frame
	due   time.Time
}

func (w *Wire) read(tap *os.File, queue chan<- queued) {
	defer close(queue)
	buf := make([]byte, 1<<16)
	for {
		n, err := tap.Read(buf)
		if err != nil {
			return
		}
		f := parseFrame(bytes.Clone(buf[:n]))
		f.Entered = time.Now()
		delay, copies := w.admit(f)
		for range copies {
			queue <- queued{f, f.Entered.Add(delay)}
		}
	}
}

func (w *Wire) admit(f Frame) (delay time.Duration, copies int) {
	w.mu.Lock()
	defer w.mu.Unlock()
	switch {
	case w.drop != nil && w.drop(f):
		w.dropped[f.stream]++
	case w.duplicate != nil && w.duplicate(f):
		copies = 2
	default:
		copies = 1
	}
	if w.observe != nil {
		w.observe(f, copies)
	}
	return w.delay, copies
}

func (w *Wire) write(tap *os.File, queue <-chan queued, closing <-chan struct{}) {
	for q := range queue {
		cpu := w.cpu.Swap(nil)
		if cpu != nil {
			pinToCPU(*cpu)
		}
		if wait := time.Until(q.due); wait > 0 {
			select {
			case <-time.After(wait):
			case <-closing:
			}
		}
		q.frame.Delay = time.Since(q.frame.Entered)
		w.recordFrame(q.frame)
		_, _ = tap.Write(q.frame.Bytes) // an interface that is down receives nothing
	}
}

func (w *Wire) recordFrame(f Frame) {
	w.mu.Lock()
	defer w.mu.Unlock()
	if w.recording {
		w.record = append(w.record, f)
	}
}

// openTap makes a tap device that lasts until the lab closes. It offers no
// offloads, so each read is one finished frame, as on a real wire.
func (h *Host) openTap(name string) (*os.File, error) {
	var tap *os.File
	err := h.Do(func() error {
		request, err := unix.NewIfreq(name)
		if err != nil {
			return err
		}
		request.SetUint16(unix.IFF_TAP | unix.IFF_NO_PI)
		fd, err := unix.Open(TunDevice, unix.O_RDWR|unix.O_CLOEXEC|unix.O_NONBLOCK, 0)
		if err != nil {
			return err
		}
		if err := unix.IoctlIfreq(fd, unix.TUNSETIFF, request); err != nil {
			unix.Close(fd)
			return err
		}
		tap = os.NewFile(uintptr(fd), name)
		h.lab.onClose(func() { tap.Close() })

		link, err := h.Netlink.LinkByName(name)
		if err != nil {
			return err
		}
		if err := h.Netlink.LinkSetMTU(link, coreMTU); err != nil {
			return err
		}
		return h.Netlink.LinkSetTxQLen(link, wireQueue)
	})
	if err != nil {
		return nil, fmt.Errorf("make tap device %s with %s: %w", name, TunDevice, err)
	}
	return tap, nil
}

// TunDevice is what a [Relayed] link needs of the machine.
const TunDevice = "/dev/net/tun"
