package bgp

import (
	"errors"
	"io"
	"net"
	"os"
	"sync"
	"time"

	"vtpe/bgp/internal/rib"
	"vtpe/bgp/wire"
)

const (
	readSize = 32 << 10
	// lingerTime is how long a closing session waits for the peer to take its last message.
	lingerTime = time.Second
)

// session is one connection to a neighbor. A reader and a writer move its bytes,
// and their deadlines are its hold timer and its send hold timer.
type session struct {
	neighbor  *neighbor
	direction direction
	conn      net.Conn
	work      chan struct{} // wakes the writer

	// The speaker's lock guards the rest.
	state       State
	closed      bool
	open        wire.Open     // the peer's
	offered     *wire.Restart // our capability; nil for none
	ends        int           // the End-of-RIBs that have been acted on
	holdTime    time.Duration
	holdUntil   time.Time // zero for ever
	keepaliveAt time.Time // zero for never
	out         []byte    // messages other than UPDATEs, yet to be written
	peer        *rib.Peer // once established
	record      rib.Conversation
}

// startSession is called under the lock, which the goroutines wait for.
func startSession(n *neighbor, conn net.Conn, d direction) *session {
	s := &session{neighbor: n, direction: d, conn: conn, work: make(chan struct{}, 1)}
	n.speaker.goroutines.Go(func() {
		var writer sync.WaitGroup
		writer.Go(s.write)
		s.read()
		writer.Wait()
		conn.Close()
	})
	return s
}

func (s *session) wake() {
	select {
	case s.work <- struct{}{}:
	default:
	}
}

// hangUp has both goroutines finish. Deadlines are only ever set under the lock,
// so that this one is the last.
func (s *session) hangUp() {
	s.closed = true
	_ = s.conn.SetDeadline(time.Now().Add(lingerTime)) // fails only if the connection is gone
	s.wake()
}

func (s *session) read() {
	buf := make([]byte, readSize)
	var have int
	var err error
	for {
		used, open := s.deliver(buf[:have], err)
		if !open {
			break
		}
		have = copy(buf, buf[used:have])
		var n int
		n, err = s.conn.Read(buf[have:])
		have += n
	}
	// Closing with bytes unread would reset the connection, and the peer could
	// lose our NOTIFICATION.
	_, _ = io.Copy(io.Discard, s.conn)
}

// deliver turns the outcome of a read into events.
func (s *session) deliver(stream []byte, readErr error) (used int, open bool) {
	s.neighbor.speaker.mu.Lock()
	defer s.neighbor.speaker.mu.Unlock()
	for !s.closed {
		m, n, err := wire.Cut(stream[used:])
		if n > 0 {
			used += n
			err = s.receive(m)
		} else if err == nil {
			break
		}
		if err != nil {
			s.fail(err)
		}
	}
	if used > 0 {
		s.heard()
	}
	switch {
	case errors.Is(readErr, os.ErrDeadlineExceeded):
		s.fail(wire.HoldTimerExpired.Errorf("nothing heard for %v", s.holdTime))
	case errors.Is(readErr, io.EOF):
		s.fail(errors.New("the peer closed the connection"))
	case readErr != nil:
		s.fail(readErr)
	case !s.closed:
		_ = s.conn.SetReadDeadline(s.holdUntil) // if it fails, so will the read
	}
	return used, !s.closed
}

func (s *session) write() {
	mu := &s.neighbor.speaker.mu
	keepalive := time.NewTimer(0)
	defer keepalive.Stop()
	var buf []byte
	for {
		mu.Lock()
		updates := s.neighbor.sent.Updates
		buf = s.produce(buf[:0])
		advertising := s.neighbor.sent.Updates != updates
		closed, keepaliveAt := s.closed, s.keepaliveAt
		if !closed && len(buf) > 0 {
			_ = s.conn.SetWriteDeadline(time.Now().Add(max(minSendHoldTime, 2*s.holdTime))) // if it fails, so will the write
		}
		mu.Unlock()

		switch {
		case len(buf) > 0:
			if advertising {
				s.neighbor.speaker.beforeSend()
			}
			if _, err := s.conn.Write(buf); err != nil {
				s.writeFailed(err)
				return
			}
		case closed:
			if half, ok := s.conn.(interface{ CloseWrite() error }); ok {
				_ = half.CloseWrite() // the reader's deadline ends it otherwise
			}
			return
		default:
			if keepalive.Stop(); !keepaliveAt.IsZero() {
				keepalive.Reset(time.Until(keepaliveAt))
			}
			select {
			case <-s.work:
			case <-keepalive.C:
			}
		}
	}
}

// writeFailed acts only on a timeout. Any other fault reaches the reader too,
// after the NOTIFICATION that may explain it.
func (s *session) writeFailed(err error) {
	if errors.Is(err, os.ErrDeadlineExceeded) {
		s.neighbor.speaker.mu.Lock()
		defer s.neighbor.speaker.mu.Unlock()
		s.fail(wire.SendHoldTimerExpired.Errorf("the peer has stopped reading"))
	}
}
