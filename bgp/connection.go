package bgp

import (
	"errors"
	"io"
	"net"
	"os"
	"sync"
	"time"

	"vtpe/bgp/wire"
)

const (
	readSize = 32 << 10
	// inboxSize lets a busy session take two reads at once, and so wait half as often for the speaker.
	inboxSize = 2 * readSize
	// lingerTime is how long a closing connection waits for the peer to take its last message.
	lingerTime = time.Second
)

var errHungUp = errors.New("the session has ended")

// inboxes keeps idle sessions from tying up memory.
var inboxes = sync.Pool{New: func() any { return new([]byte) }}

// connection moves a session's bytes, and runs its hold, keepalive and send hold timers.
// It knows nothing of the speaker, so its reader and writer wait only for the peer.
type connection struct {
	socket net.Conn
	closed chan struct{}
	done   chan struct{} // closed when run returns

	arrived, taken  signal // wake take, and the reader
	queued, written signal // wake the writer, and sendUpdates

	// mu is never held while waiting. Deadlines are set under it, so that hangUp's is the last.
	mu                sync.Mutex
	hungUp            bool
	holdTime          time.Duration // zero for no hold timer
	keepaliveInterval time.Duration // zero for no KEEPALIVEs
	keepaliveAt       time.Time

	inbox *[]byte // whole messages; nil for none
	err   error   // why no more will follow them

	// What is to be written, in this order. Only a KEEPALIVE passes UPDATEs that are awaited.
	out          []byte
	awaiting     bool
	updates      []byte // nil until they may leave
	afterUpdates []byte
	awaitBy      time.Time // after hangUp, when to do without them
}

// signal wakes one goroutine.
type signal chan struct{}

func newSignal() signal { return make(signal, 1) }

func (s signal) raise() {
	select {
	case s <- struct{}{}:
	default:
	}
}

func newConnection(socket net.Conn) *connection {
	return &connection{
		socket: socket, closed: make(chan struct{}), done: make(chan struct{}),
		arrived: newSignal(), taken: newSignal(), queued: newSignal(), written: newSignal(),
	}
}

// run returns some time after hangUp.
func (c *connection) run() {
	var writer sync.WaitGroup
	writer.Go(c.write)
	c.stopReceiving(c.read())
	// Closing with bytes unread would reset the connection, and the peer could
	// lose our NOTIFICATION.
	_, _ = io.Copy(io.Discard, c.socket)
	writer.Wait()
	c.socket.Close()
	close(c.done)
}

// await reports false if the connection is hung up first.
func (c *connection) await(s signal) bool {
	select {
	case <-s:
		return true
	case <-c.closed:
		return false
	}
}

// setHoldTime restarts the hold timer.
func (c *connection) setHoldTime(d time.Duration) {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.holdTime = d
	c.restartHoldTimer()
}

func (c *connection) restartHoldTimer() {
	var deadline time.Time
	if c.holdTime > 0 {
		deadline = time.Now().Add(c.holdTime)
	}
	if !c.hungUp {
		_ = c.socket.SetReadDeadline(deadline) // if it fails, so will the read
	}
}

// keepAlive sends a KEEPALIVE now, and then after each interval of silence, unless that is zero.
func (c *connection) keepAlive(interval time.Duration) {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.keepaliveInterval = interval
	c.out = wire.AppendKeepalive(c.out)
	c.queued.raise()
}

// hangUp has the reader and the writer finish, after what has been sent.
func (c *connection) hangUp() {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.hangUpAfter(lingerTime / 2)
}

// hangUpAfter takes how long to wait for UPDATEs that may not leave yet.
func (c *connection) hangUpAfter(wait time.Duration) {
	if c.hungUp {
		return
	}
	c.hungUp, c.awaitBy = true, time.Now().Add(wait)
	_ = c.socket.SetDeadline(time.Now().Add(lingerTime)) // fails only if the connection is gone
	close(c.closed)
	c.queued.raise()
}

// read returns why it has stopped.
func (c *connection) read() error {
	buf := make([]byte, readSize)
	for have := 0; ; {
		n, readErr := c.socket.Read(buf[have:])
		have += n
		whole, err := wholeMessages(buf[:have])
		for whole > 0 && !c.deliver(buf[:whole]) {
			if !c.await(c.taken) {
				return errHungUp
			}
		}
		have = copy(buf, buf[whole:have])
		switch {
		case err != nil:
			return err
		case errors.Is(readErr, os.ErrDeadlineExceeded):
			return c.expire()
		case errors.Is(readErr, io.EOF):
			return errors.New("the peer closed the connection")
		case readErr != nil:
			return readErr
		}
	}
}

// wholeMessages returns their length, and what is wrong with the header that follows.
func wholeMessages(stream []byte) (length int, err error) {
	for {
		_, n, err := wire.Cut(stream[length:])
		if n == 0 {
			return length, err
		}
		length += n
	}
}

// deliver reports false if the inbox is full. The hold timer starts only once there
// is room: a peer is not silent while we are not listening.
func (c *connection) deliver(messages []byte) bool {
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.inbox == nil {
		c.inbox = inboxes.Get().(*[]byte)
	}
	if len(*c.inbox)+len(messages) > inboxSize {
		return false
	}
	*c.inbox = append(*c.inbox, messages...)
	c.restartHoldTimer()
	c.arrived.raise()
	return true
}

// expire tells the peer at once. The session hears of it in its turn.
func (c *connection) expire() error {
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.hungUp {
		return errHungUp
	}
	expired := wire.HoldTimerExpired.Errorf("nothing heard for %v", c.holdTime)
	c.enqueue(expired.Append(nil))
	c.hangUpAfter(0)
	return expired
}

func (c *connection) stopReceiving(err error) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.err == nil {
		c.err = err
	}
	c.arrived.raise()
}

// receive gives handle the messages that come, which it must not keep, and returns
// why there are no more.
func (c *connection) receive(handle func(messages []byte)) error {
	for {
		<-c.arrived
		c.mu.Lock()
		inbox, err := c.inbox, c.err
		c.inbox = nil
		c.mu.Unlock()
		c.taken.raise()
		if inbox != nil {
			handle(*inbox)
			*inbox = (*inbox)[:0]
			inboxes.Put(inbox)
		}
		if err != nil {
			return err
		}
	}
}

// send queues messages other than UPDATEs.
func (c *connection) send(messages []byte) {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.enqueue(messages)
}

func (c *connection) enqueue(messages []byte) {
	switch {
	case c.hungUp:
	case c.awaiting:
		c.afterUpdates = append(c.afterUpdates, messages...)
	default:
		c.out = append(c.out, messages...)
		c.queued.raise()
	}
}

// expectUpdates keeps a place in the stream for the next sendUpdates.
func (c *connection) expectUpdates() {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.awaiting = !c.hungUp
}

// sendUpdates returns true when they are written, or false if the connection is hung up first.
func (c *connection) sendUpdates(updates []byte) bool {
	c.mu.Lock()
	if c.awaiting {
		c.updates = updates
	}
	c.mu.Unlock()
	c.queued.raise()
	return c.await(c.written)
}

func (c *connection) write() {
	timer := time.NewTimer(time.Hour)
	defer timer.Stop()
	for {
		next := c.nextWrite()
		switch {
		case len(next.bytes) > 0:
			_, err := c.socket.Write(next.bytes)
			if errors.Is(err, os.ErrDeadlineExceeded) {
				c.stopReceiving(wire.SendHoldTimerExpired.Errorf("the peer has stopped reading"))
			}
			if err != nil {
				return // any other fault reaches the reader too, after the NOTIFICATION that may explain it
			}
			if next.updates {
				c.written.raise()
			}
		case next.finished:
			if half, ok := c.socket.(interface{ CloseWrite() error }); ok {
				_ = half.CloseWrite() // the reader's deadline ends it otherwise
			}
			return
		default:
			timer.Stop()
			if !next.wakeAt.IsZero() {
				timer.Reset(time.Until(next.wakeAt))
			}
			select {
			case <-c.queued:
			case <-timer.C:
			}
		}
	}
}

// writeStep is what the writer should do now: write, finish, or wait.
type writeStep struct {
	bytes    []byte
	updates  bool // the bytes are sendUpdates'
	finished bool
	wakeAt   time.Time // zero for never
}

func (c *connection) nextWrite() (next writeStep) {
	c.mu.Lock()
	defer c.mu.Unlock()
	now := time.Now()
	switch {
	case len(c.out) > 0:
		next.bytes, c.out = c.out, nil
	case c.updates != nil:
		next.bytes, next.updates = c.updates, true
		c.out, c.awaiting, c.updates, c.afterUpdates = c.afterUpdates, false, nil, nil
	case c.hungUp && c.awaiting && now.Before(c.awaitBy):
		return writeStep{wakeAt: c.awaitBy}
	case c.hungUp:
		next = writeStep{bytes: c.afterUpdates, finished: true}
		c.awaiting, c.afterUpdates = false, nil
	case c.keepaliveInterval == 0:
		return next
	case now.Before(c.keepaliveAt):
		return writeStep{wakeAt: c.keepaliveAt}
	default:
		next.bytes = wire.AppendKeepalive(nil)
	}
	c.keepaliveAt = now.Add(max(jitter(c.keepaliveInterval), time.Second)) // RFC 4271 section 4.4
	if !c.hungUp {
		_ = c.socket.SetWriteDeadline(now.Add(max(minSendHoldTime, 2*c.holdTime))) // if it fails, so will the write
	}
	return next
}
