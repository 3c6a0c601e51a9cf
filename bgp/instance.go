package bgp

import (
	"log/slog"
	"net/netip"

	"vtpe/bgp/wire"
)

// global is the name of the instance that is no VRF.
const global = ""

// instance is the neighbors and listeners of one VRF, or those outside all. The
// speaker's lock guards it.
type instance struct {
	speaker   *Speaker
	log       *slog.Logger
	config    VRF
	neighbors map[netip.Addr]*neighbor
	listeners map[endpoint]*listener
	pinned    netip.Addr // see pin
}

func (s *Speaker) instance(name string) *instance {
	in := s.instances[name]
	if in == nil {
		in = &instance{
			speaker: s, log: s.log, config: VRF{Name: name},
			neighbors: map[netip.Addr]*neighbor{}, listeners: map[endpoint]*listener{},
		}
		if name != global {
			in.log = s.log.With("vrf", name)
		}
		s.instances[name] = in
	}
	return in
}

// converge applies an edit, or a change of the VRF's attachment.
func (in *instance) converge(c VRF) {
	s := in.speaker
	in.config = c
	kept, wanted := map[netip.Addr]bool{}, listeners{}
	for _, nc := range c.Neighbors {
		kept[nc.Address] = true
		t := in.configure(nc, netip.Prefix{}).params
		if t.socket.Link != 0 && nc.Enabled {
			e := endpoint{netip.AddrPortFrom(t.localAddress, c.ListenPort), t.socket.Link, t.socket.Mark}
			wanted.add(e, hostPrefix(nc.Address), nc.Password)
		}
	}
	in.convergeDynamic(kept)
	for addr, n := range in.neighbors {
		if !kept[addr] {
			delete(in.neighbors, addr)
			n.stop(wire.PeerDeconfigured, false)
			s.changed(c.Name, addr)
		}
	}
	if c.Name == global {
		return
	}
	in.addDynamicListeners(wanted)
	if err := in.listen(wanted); err != nil {
		in.log.Error("sessions will come up only if we dial", "cause", err)
	}
}

// configure makes a neighbor, or brings it up to date. A dynamic one has a prefix.
func (in *instance) configure(nc Neighbor, dynamic netip.Prefix) *neighbor {
	s, vrf := in.speaker, in.config.Name
	n := in.neighbors[nc.Address]
	if n == nil {
		n = &neighbor{speaker: s, vrf: vrf, log: in.log.With("neighbor", nc.Address)}
		in.neighbors[nc.Address] = n
		s.changed(vrf, nc.Address)
	}
	n.dynamic = dynamic
	t, a := s.config.sessionParams(in.config, nc), s.attachments[vrf]
	at, found := a.locate(nc.Address, nc.LocalAddress)
	if found {
		t.socket.Link, t.socket.Mark, t.portName = at.bound.Index, a.Mark, at.bound.Name
		t.localAddress = at.local
	}
	n.configure(nc, t, at)
	return n
}
