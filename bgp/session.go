package bgp

import (
	"errors"
	"net"
	"time"

	"vtpe/bgp/internal/rib"
	"vtpe/bgp/wire"
)

// session is one connection to a neighbor. Two goroutines join that to the speaker:
// one takes in its messages, and one gives it UPDATEs.
type session struct {
	neighbor  *neighbor
	direction direction
	conn      *connection
	work      signal // there may be UPDATEs to send

	// The speaker's lock guards the rest.
	state       State
	closed      bool
	open        wire.Open     // the peer's
	offered     *wire.Restart // our capability; nil for none
	holdTime    time.Duration
	peer        *rib.Peer // once established
	reimporting bool      // an edit has applied its policy to only some of its routes, so their count means nothing
	record      rib.SessionRecord

	membershipTimer *time.Timer
}

// startSession is called under the lock, which the session's goroutines wait for.
func startSession(n *neighbor, socket net.Conn, d direction) *session {
	s := &session{neighbor: n, direction: d, conn: newConnection(socket), work: newSignal()}
	s.conn.setHoldTime(openHoldTime)
	n.speaker.goroutines.Go(s.conn.run)
	n.speaker.goroutines.Go(s.receiveLoop)
	n.speaker.goroutines.Go(s.sendLoop)
	return s
}

func (s *session) wake() { s.work.raise() }

func (s *session) receiveLoop() {
	err := s.conn.receive(s.receiveAll)
	if !errors.Is(err, errHungUp) {
		s.neighbor.speaker.runEvent(func() { s.fail(err) })
	}
}

// receiveAll handles whole messages, in order.
func (s *session) receiveAll(stream []byte) {
	speaker := s.neighbor.speaker
	speaker.mu.Lock()
	defer speaker.mu.Unlock()
	for len(stream) > 0 && !s.closed {
		m, n, _ := wire.Cut(stream) // the connection has checked it
		stream = stream[n:]
		switch {
		case s.state == Established && m.Type == wire.TypeUpdate:
			s.receiveUpdate(m.Body)
		case s.state == Established && m.Type == wire.TypeKeepalive:
		default:
			s.event(func() error { return s.receive(m) })
		}
	}
}

// receiveUpdate needs no event, and so waits for no long walk, unless the UPDATE
// is an End-of-RIB or ends the session.
func (s *session) receiveUpdate(body []byte) {
	s.neighbor.received.Updates++
	err := s.receiveRoutes(body)
	switch {
	case s.closed:
	case err != nil:
		s.event(func() error { return err })
	case s.peer.EndOfRIBDue():
		s.event(s.endOfRIB)
	case s.neighbor.limited && !s.reimporting:
		if err := s.checkLimits(); err != nil {
			resume := s.neighbor.speaker.rib.PauseSending()
			s.event(func() error { return err })
			resume()
		}
	}
}

// event is called under the speaker's lock. It lets that go while it waits its turn,
// and does nothing if the session ends meanwhile. An error ends the session.
func (s *session) event(handle func() error) {
	speaker := s.neighbor.speaker
	speaker.unlocked(func() {
		speaker.runEvent(func() {
			if s.closed {
				return
			}
			if err := handle(); err != nil {
				s.fail(err)
			}
		})
	})
}

// sendLoop asks the RIB for UPDATEs only when the last ones are written.
func (s *session) sendLoop() {
	var buf []byte
	for s.conn.await(s.work) {
		for buf = s.nextUpdates(buf[:0]); len(buf) > 0; buf = s.nextUpdates(buf[:0]) {
			s.neighbor.speaker.beforeSend()
			if !s.conn.sendUpdates(buf) {
				return
			}
		}
	}
}

func (s *session) nextUpdates(b []byte) []byte {
	speaker := s.neighbor.speaker
	speaker.mu.Lock()
	defer speaker.mu.Unlock()
	if s.state == Established && s.peer.ScanDue() {
		s.event(func() error {
			s.peer.Scan()
			return nil
		})
	}
	if s.state != Established {
		return b
	}
	b, updates := s.peer.Send(b)
	if updates > 0 {
		s.neighbor.sent.Updates += uint64(updates)
		s.conn.expectUpdates()
	}
	return b
}
