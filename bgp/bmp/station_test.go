package bmp

import (
	"bytes"
	"context"
	"errors"
	"io"
	"net"
	"slices"
	"testing"
	"testing/synctest"
	"time"

	"vtpe/internal/lab/labtest"
)

// scripted is a feed of the same bytes for each connection.
type scripted struct{ owed []byte }

func (f *scripted) fill(b []byte) []byte {
	b, f.owed = append(b, f.owed...), nil
	return b
}
func (f *scripted) report() { f.owed = []byte("report ") }
func (f *scripted) close()  {}

// piped starts a station whose connections are in memory. accept is given the
// far end of each, and refuses it by returning false.
func piped(config Station, accept func(net.Conn) bool) *station {
	s := &station{
		Station: config, log: quiet, initiation: []byte("initiation "), changed: func() {},
		open: func(func()) feed { return &scripted{[]byte("dump ")} },
		dial: func(context.Context) (net.Conn, error) {
			near, far := net.Pipe()
			if !accept(far) {
				return nil, errors.New("refused")
			}
			return near, nil
		},
	}
	s.start()
	return s
}

func (s *station) finish(cause error) {
	s.stop(cause)
	<-s.done
}

func TestStationBacksOffUntilASessionLasts(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var attempts []time.Time
		s := piped(Station{}, func(conn net.Conn) bool {
			attempts = append(attempts, time.Now())
			switch len(attempts) {
			case 3:
				conn.Close()
			case 8:
				time.AfterFunc(time.Minute, func() { conn.Close() })
			default:
				return false
			}
			return true
		})
		time.Sleep(5 * time.Minute)
		s.finish(nil)
		for i, seconds := range []time.Duration{1, 2, 4, 8, 16, 30, 30, 1, 2} {
			got, most := attempts[i+1].Sub(attempts[i]), seconds*time.Second
			if i == 7 {
				got -= time.Minute
			}
			if got > most || got < most*3/4 {
				t.Errorf("pause %d is %v, want a little under %v", i+1, got, most)
			}
		}
		if s.state.Up || s.state.Connections != 2 || s.state.LastError != "refused" {
			t.Errorf("state is %+v", s.state)
		}
	})
}

func TestStationGetsReportsAndATermination(t *testing.T) {
	for cause, reason := range map[error]string{nil: "0000", errRemoved: "0004"} {
		synctest.Test(t, func(t *testing.T) {
			got := make(chan []byte)
			s := piped(Station{Statistics: time.Minute}, func(conn net.Conn) bool {
				go func() { b, _ := io.ReadAll(conn); got <- b }()
				return true
			})
			time.Sleep(150 * time.Second)
			s.finish(cause)
			termination := labtest.Unhex("03 0000000c 05 0001 0002" + reason)
			want := slices.Concat([]byte("initiation dump report report "), termination)
			if b := <-got; !bytes.Equal(b, want) || s.state.Octets != uint64(len(want)) {
				t.Errorf("got %q, counted as %d bytes; want %q", b, s.state.Octets, want)
			}
		})
	}
}

func TestStationThatNeverReadsIsGivenUpAndDelaysNoRemoval(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		s := piped(Station{}, func(net.Conn) bool { return true })
		time.Sleep(stallTimeout + time.Minute)
		began := time.Now()
		s.finish(errRemoved)
		if took := time.Since(began); took > terminationTimeout || s.state.Connections != 2 {
			t.Errorf("stopped in %v, after %d connections", took, s.state.Connections)
		}
	})
}

// endless is a feed that always has more.
type endless struct{ scripted }

func (f *endless) fill(b []byte) []byte { return append(f.scripted.fill(b), "route "...) }

func TestABusyStationGetsReports(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		near, far := net.Pipe()
		s := &station{
			Station: Station{Statistics: time.Minute}, log: quiet, changed: func() {},
			initiation: []byte("initiation "),
			open:       func(func()) feed { return &endless{} },
			dial:       func(context.Context) (net.Conn, error) { return near, nil },
		}
		s.start()
		reports, b := 0, make([]byte, 100)
		for range 150 {
			time.Sleep(time.Second)
			n, _ := far.Read(b)
			reports += bytes.Count(b[:n], []byte("report"))
		}
		s.finish(nil)
		if reports != 2 {
			t.Errorf("%d reports in 150 s, want 2", reports)
		}
	})
}
