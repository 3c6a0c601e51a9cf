package router

import (
	"encoding/binary"
	"fmt"
	"net/netip"
	"time"

	"vtpe/bgp/vt"
	"vtpe/bgp/wire"
	"vtpe/fib"
	"vtpe/internal/journal"
	"vtpe/internal/router/intent"
	"vtpe/internal/statedir"
)

const releasesFile = "tunnels.log"

// note is what the datapath keeps of a tunnel for the next daemon, beside its labels. Later versions
// must read it, and may add fields at the end, which an earlier note has as zeros.
type note struct {
	Written                     bool
	LocalChannel, RemoteChannel bool
	Cumulative, WasUp           bool
	LocalRD                     uint64
	LocalPE, Neighbor           [16]byte
	LostAt                      int64 // in seconds since 1970; zero if it is not lost
}

func noteOf(t *vt.Tunnel) []byte {
	n := note{
		Written:       true,
		LocalChannel:  t.LocalChannel,
		RemoteChannel: t.RemoteChannel,
		Cumulative:    t.Cumulative,
		WasUp:         t.WasUp,
		LocalRD:       uint64(t.Local.RD),
		LocalPE:       t.Local.PE().As16(),
		Neighbor:      t.Neighbor.As16(),
	}
	if !t.LostAt.IsZero() {
		n.LostAt = t.LostAt.Unix()
	}
	b, _ := binary.Append(nil, binary.BigEndian, &n) // it fails only for a type without a fixed size
	return b
}

// readNote fills in what a note says, if it is one.
func readNote(b []byte, t *vt.Tunnel) {
	var n note
	if _, err := binary.Decode(b, binary.BigEndian, &n); err != nil || !n.Written {
		return
	}
	t.LocalChannel, t.RemoteChannel, t.Cumulative, t.WasUp = n.LocalChannel, n.RemoteChannel, n.Cumulative, n.WasUp
	t.Local = wire.SiteFrom(wire.RD(n.LocalRD), netip.AddrFrom16(n.LocalPE).Unmap())
	if n.Neighbor != [16]byte{} {
		t.Neighbor = netip.AddrFrom16(n.Neighbor).Unmap()
	}
	if n.LostAt != 0 {
		t.LostAt = time.Unix(n.LostAt, 0)
	}
}

// takeOverTunnels gives BGP the tunnels that the previous run left in the datapath. What it returns
// comes when BGP has had its time to bring them back.
func (r *Router) takeOverTunnels(c *intent.Intent, labels map[fib.TunnelKey]fib.VT) (restarted func()) {
	siteOf := func(vrf string) wire.Site { return wire.SiteFrom(wire.RD(c.VT[vrf].PM.LocalRD), c.Address) }
	// Without a note, the labels are all that is known.
	tunnelOf := func(key fib.TunnelKey) vt.Tunnel {
		had := labels[key]
		return vt.Tunnel{
			Key: vt.Key{VRF: key.VRF, RemotePE: key.PE, RemoteRD: wire.RD(key.RD)}, Local: siteOf(key.VRF),
			LocalLabel: had.LocalLabel, LocalPair: had.LocalPair, LocalChannel: had.LocalLabel == 0,
			RemoteLabel: had.RemoteLabel, RemotePair: had.RemotePair, RemoteChannel: had.RemoteLabel == 0,
			WasUp: had.LocalLabel != 0 && had.RemoteLabel != 0,
		}
	}

	var tunnels []vt.Tunnel
	for _, n := range r.fib.InheritedNotes() {
		t := tunnelOf(n.Tunnel)
		readNote(n.Bytes, &t)
		if t.Local != siteOf(t.VRF) {
			// The VRF has gone, or has another RD or source address, whose tunnels need their own counters.
			r.fib.RetireVT(n.Tunnel)
			t.LocalLabel = 0
		}
		tunnels = append(tunnels, t)
		delete(labels, n.Tunnel)
	}
	for key := range labels {
		tunnels = append(tunnels, tunnelOf(key))
	}
	for _, t := range tunnels {
		if t.LocalLabel != 0 {
			r.vt.Inherit(t.Key, t.LocalLabel, t.LocalPair)
		}
	}
	return r.vt.Restore(tunnels)
}

// openTunnels starts the service that finds them.
func (r *Router) openTunnels(dir *statedir.Dir) error {
	r.vt = vt.New(r.speaker, r.labels, r.vpn, r.tunnels)
	if r.fib != nil {
		r.vt.LimitBy(func(k vt.Key) bool { return r.fib.TunnelsFull(tunnelKey(k)) })
	}
	var err error
	if r.releases, err = journal.Open(dir, releasesFile, r.log); err != nil {
		return err
	}
	if err := r.vt.UseStore(r.releases); err != nil {
		return fmt.Errorf("%s is damaged: %w", dir.Path(releasesFile), err)
	}
	return nil
}
