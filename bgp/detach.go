package bgp

import (
	"vtpe/bgp/internal/rib"
	"vtpe/bgp/wire"
)

// Detach comes before an edit changes the VRFs' attachments from before to after, and the
// configuration to next. It ends with a Hard Reset the session of each CE whose port, route or
// local address will be gone, and waits until the CE has heard, a second at most. Afterwards
// no NOTIFICATION could reach it, and it would keep our routes.
//
// Call reattach when the edit is done or has failed.
func (s *Speaker) Detach(next Config, before, after map[string]Attachment) (reattach func()) {
	staying := map[NeighborID]bool{}
	for _, v := range next.VRFs {
		for _, n := range v.Neighbors {
			staying[NeighborID{v.Name, n.Address.Unmap()}] = true
		}
	}
	var closing []*connection
	vrfs := map[string]bool{}
	s.DoYielding(func(*rib.RIB) {
		for vrf, in := range s.instances {
			for address, n := range in.neighbors {
				session := n.established()
				if vrf == global || session == nil || !session.cutOff(before[vrf], after[vrf]) {
					continue
				}
				cause := wire.PeerDeconfigured
				if staying[NeighborID{vrf, address}] {
					cause = wire.ConfigurationChange
				}
				n.stop(cause, false)
				closing, vrfs[vrf] = append(closing, session.conn), true
			}
		}
	})
	for _, c := range closing {
		<-c.done
	}
	return func() {
		for vrf := range vrfs {
			s.DoYielding(func(*rib.RIB) {
				if in := s.instances[vrf]; in != nil {
					in.converge(in.config)
				}
			})
		}
	}
}

// cutOff reports whether a change of the attachment takes away what the session runs over.
func (s *session) cutOff(before, after Attachment) bool {
	c := &s.neighbor.config
	was, reached := before.locate(c.Address, c.LocalAddress)
	will, reaches := after.locate(c.Address, c.LocalAddress)
	if reached && (!reaches || will.bound.Name != was.bound.Name) {
		return true
	}
	local := addrOf(s.conn.socket.LocalAddr())
	return before.owns(local) && !after.owns(local)
}
