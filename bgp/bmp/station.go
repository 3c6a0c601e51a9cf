package bmp

import (
	"context"
	"errors"
	"io"
	"log/slog"
	"math/rand/v2"
	"net"
	"net/netip"
	"sync"
	"time"

	gobmp "github.com/osrg/gobgp/v3/pkg/packet/bmp"
)

const (
	// batch is about how much is worked out and written at once.
	batch = 32 << 10

	firstRetry  = time.Second
	lastRetry   = 30 * time.Second
	dialTimeout = 10 * time.Second

	// stallTimeout is how long a station may take to accept one batch.
	stallTimeout = 5 * time.Minute
	// terminationTimeout is how long it may delay its own removal.
	terminationTimeout = time.Second
)

// feed has the messages for one connection.
type feed interface {
	// fill appends about a batch of messages, or nothing if none is pending.
	fill(b []byte) []byte
	// report makes statistics due.
	report()
	close()
}

// StationState is how a station is doing.
type StationState struct {
	Address     netip.AddrPort
	Up          bool
	Connections uint64 // that were established
	Octets      uint64
	LastError   string // why the last attempt or connection failed
}

// station keeps a connection to one monitoring station.
type station struct {
	Station
	log        *slog.Logger
	initiation []byte
	dial       func(context.Context) (net.Conn, error)
	open       func(wake func()) feed // wake is to be called when fill has more
	changed    func()

	stop context.CancelCauseFunc
	done chan struct{}

	mu    sync.Mutex
	state StationState
}

// errRemoved is why a station is stopped for good, and not to be started again at once.
var errRemoved = errors.New("the station is no longer configured")

func (s Station) dialTCP(ctx context.Context) (net.Conn, error) {
	d := net.Dialer{Timeout: dialTimeout, KeepAliveConfig: keepAlive}
	return d.DialTCP(ctx, "tcp", netip.AddrPortFrom(s.LocalAddress, 0), s.Address)
}

func (s *station) start() {
	ctx, stop := context.WithCancelCause(context.Background())
	s.stop, s.done = stop, make(chan struct{})
	s.state.Address = s.Address
	go s.run(ctx)
}

// run connects again and again, with the back-off of RFC 7854 section 3.2.
func (s *station) run(ctx context.Context) {
	defer close(s.done)
	for delay := firstRetry; ; delay = min(2*delay, lastRetry) {
		conn, err := s.dial(ctx)
		if err == nil {
			s.note(nil)
			began := time.Now()
			err = s.serve(ctx, conn)
			// A station that accepts and hangs up must not draw a dump every second.
			if time.Since(began) >= lastRetry {
				delay = firstRetry
			}
		}
		if ctx.Err() != nil {
			return
		}
		s.note(err)
		select {
		case <-ctx.Done():
			return
		case <-time.After(delay - rand.N(delay/4)):
		}
	}
}

// note records that the connection is up, or why it is not. Of a run of
// failed attempts it logs the first.
func (s *station) note(err error) {
	s.mu.Lock()
	if err == nil {
		s.state.Connections++
		s.log.Info("connected to a BMP station", "station", s.Address)
	} else {
		if s.state.Up || s.state.LastError == "" {
			s.log.Warn("no connection to a BMP station", "station", s.Address, "cause", err)
		}
		s.state.LastError = err.Error()
	}
	s.state.Up = err == nil
	s.mu.Unlock()
	s.changed()
}

// serve feeds a connection until it fails or ctx ends.
func (s *station) serve(ctx context.Context, conn net.Conn) error {
	// A station has nothing to say, so reading only tells when it has gone.
	var readErr error
	gone := make(chan struct{})
	go func() {
		defer close(gone)
		_, readErr = io.Copy(io.Discard, conn)
		if readErr == nil {
			readErr = errors.New("the station closed the connection")
		}
		conn.Close()
	}()
	defer func() { conn.Close(); <-gone }()
	defer context.AfterFunc(ctx, func() {
		select {
		case <-gone:
		case <-time.After(terminationTimeout):
			conn.Close()
		}
	})()

	wake := make(chan struct{}, 1)
	f := s.open(func() {
		select {
		case wake <- struct{}{}:
		default:
		}
	})
	defer f.close()
	statistics := time.Tick(s.Statistics) // never, if zero

	b := append([]byte(nil), s.initiation...)
	for ctx.Err() == nil {
		if len(b) > 0 {
			if err := s.write(conn, b); err != nil {
				return err
			}
			select {
			case <-statistics:
				f.report()
			default:
			}
		} else {
			select {
			case <-wake:
			case <-statistics:
				f.report()
			case <-gone:
				return readErr
			case <-ctx.Done():
			}
		}
		b = f.fill(b[:0])
	}
	reason := uint16(gobmp.BMP_TERM_REASON_ADMIN)
	if errors.Is(context.Cause(ctx), errRemoved) {
		reason = gobmp.BMP_TERM_REASON_PERMANENTLY_ADMIN
	}
	return s.write(conn, appendTermination(b, reason))
}

func (s *station) write(conn net.Conn, b []byte) error {
	if err := conn.SetWriteDeadline(time.Now().Add(stallTimeout)); err != nil {
		return err
	}
	n, err := conn.Write(b)
	s.mu.Lock()
	defer s.mu.Unlock()
	s.state.Octets += uint64(n)
	return err
}
