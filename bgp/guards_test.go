package bgp_test

import (
	"errors"
	"fmt"
	"net"
	"net/netip"
	"syscall"
	"testing"
	"time"

	"golang.org/x/sys/unix"

	"vtpe/bgp"
	bt "vtpe/bgp/internal/bgptest"
	"vtpe/bgp/wire"
)

// These tests use the host's TCP, on loopback addresses.

func sessionState(r *bt.Router) func() []string {
	return func() []string {
		n := r.Neighbors()[0]
		return []string{fmt.Sprint(n.State == bgp.Established, " ", n.Transitions)}
	}
}

// knock connects from loopback address 2 with a TTL, and reports whether an OPEN comes.
func knock(t *testing.T, r *bt.Router, ttl int, patience time.Duration) error {
	dialer := net.Dialer{
		LocalAddr: net.TCPAddrFromAddrPort(netip.AddrPortFrom(loopback(2), 0)),
		Timeout:   patience,
		Control: func(_, _ string, c syscall.RawConn) error {
			return c.Control(func(fd uintptr) {
				check(t, unix.SetsockoptInt(int(fd), unix.IPPROTO_IP, unix.IP_TTL, ttl))
			})
		},
	}
	conn, err := dialer.Dial("tcp", netip.AddrPortFrom(loopback(1), r.Config.ListenPort).String())
	if err != nil {
		return err
	}
	defer conn.Close()
	check(t, conn.SetDeadline(time.Now().Add(patience)))
	_, err = conn.Read(make([]byte, wire.MaxMessage))
	return err
}

func TestTCPMD5(t *testing.T) {
	a, b := loopbackRouter(t, 1), loopbackRouter(t, 2)
	a.Config.Neighbors = []bgp.Neighbor{loopbackNeighbor(1, 2, b.Config.ListenPort)}
	b.Config.Neighbors = []bgp.Neighbor{loopbackNeighbor(2, 1, a.Config.ListenPort)}
	a.Config.Neighbors[0].Passive, a.Config.Neighbors[0].Password = true, "first"
	a.Apply()
	if e, ok := errors.AsType[net.Error](knock(t, a, 64, 200*time.Millisecond)); !ok || !e.Timeout() {
		t.Errorf("a connection with no signature: %v", e)
	}
	for i, password := range []string{"first", "second", ""} {
		a.Config.Neighbors[0].Password, b.Config.Neighbors[0].Password = password, password
		b.Config.Neighbors[0].ConnectRetry = time.Second
		a.Apply()
		b.Apply()
		eventually(t, sessionState(a), fmt.Sprint("true ", i+1))
	}
}

func TestTTLSecurity(t *testing.T) {
	r := loopbackRouter(t, 1)
	r.Config.Neighbors = []bgp.Neighbor{loopbackNeighbor(1, 2, 0)}
	r.Config.Neighbors[0].Passive, r.Config.Neighbors[0].SecurityHops = true, 2
	r.Apply()
	for ttl, welcome := range map[int]bool{255: true, 254: true, 253: false} {
		if err := knock(t, r, ttl, time.Minute); (err == nil) != welcome {
			t.Errorf("TTL %d: %v", ttl, err)
		}
	}
	if len(r.Logged("TTL of 253, below 254")) != 1 {
		t.Errorf("the log has %q", r.Logged(""))
	}
}

// A peer with TTL security shows the TTL that the other end sends with.
func TestTheTTLOfEBGP(t *testing.T) {
	for want, ttl := range map[string]uint8{"TTL of 1,": 0, "TTL of 7,": 7, "established": 255} {
		a, b := loopbackRouter(t, 1), loopbackRouter(t, 2)
		guarded, dialling := loopbackNeighbor(1, 2, 0), loopbackNeighbor(2, 1, a.Config.ListenPort)
		guarded.Passive, guarded.SecurityHops, guarded.PeerAS = true, 1, 65002
		b.Config.AS, dialling.MultihopTTL = 65002, ttl
		a.Config.Neighbors, b.Config.Neighbors = []bgp.Neighbor{guarded}, []bgp.Neighbor{dialling}
		a.Apply()
		b.Apply()
		eventually(t, func() []string { return []string{fmt.Sprint(len(a.Logged(want)) > 0)} }, "true")
		a.Close()
		b.Close()
	}
}
