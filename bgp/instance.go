package bgp

import (
	"cmp"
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
		n := in.neighbors[nc.Address]
		if n == nil {
			n = &neighbor{speaker: s, vrf: c.Name, log: in.log.With("neighbor", nc.Address)}
			in.neighbors[nc.Address] = n
			s.changed(c.Name, nc.Address)
		}
		t, at := s.config.sessionParams(c, nc), neighborPort{}
		if c.Name != global {
			var ok bool
			at, ok = s.attachments[c.Name].locate(nc.Address)
			if ok {
				t.socket.Link, t.socket.Mark, t.portName = at.port.Index, at.mark, at.port.Name
				t.localAddress = cmp.Or(t.localAddress, at.local)
			}
		}
		n.configure(nc, t, at.port)
		if t.socket.Link != 0 && nc.Enabled {
			e := endpoint{netip.AddrPortFrom(t.localAddress, c.ListenPort), t.socket.Link, t.socket.Mark}
			if wanted[e] == nil {
				wanted[e] = map[netip.Addr]string{}
			}
			if nc.Password != "" {
				wanted[e][nc.Address] = nc.Password
			}
		}
	}
	for addr, n := range in.neighbors {
		if !kept[addr] {
			n.stop(wire.PeerDeconfigured, false)
			delete(in.neighbors, addr)
			s.changed(c.Name, addr)
		}
	}
	if c.Name == global {
		return
	}
	if err := in.listen(wanted); err != nil {
		in.log.Error("sessions will come up only if we dial", "cause", err)
	}
}
