package interconnect

import (
	"net/netip"
	"slices"
	"time"

	"vtpe/internal/lldp"
)

// rememberTime is how long after a restart the other end is taken to be who it was, if LLDP hears
// nobody. It is LLDP's usual time to live.
const rememberTime = 2 * time.Minute

// Why the other end of a link is not known, or BGP is not running to it.
const (
	interfaceDown    = "INTERFACE_DOWN"
	noNeighbor       = "NO_NEIGHBOR"
	severalNeighbors = "SEVERAL_NEIGHBORS"
	looped           = "LOOPED"
	noAddress        = "NO_MANAGEMENT_ADDRESS"
	sessionDown      = "SESSION_DOWN"
)

// peer is the other end of a link, by any of its addresses. With none it is not known.
type peer struct {
	Systems []netip.Addr `json:"systems,omitempty"`
	Port    []byte       `json:"port,omitempty"`
}

func (p peer) is(e Endpoint) bool {
	return string(p.Port) == e.Port && slices.Contains(p.Systems, e.System)
}

type discovery struct {
	peer    peer
	problem string // empty if the peer is known

	remembered      peer
	rememberedUntil time.Time
}

func (s *Service) agentConfig() lldp.Config {
	c := lldp.Config{
		Address: s.config.SystemID, SystemName: s.config.LLDP.SystemName, Hello: s.config.LLDP.Hello,
		Ports: map[string]int{},
	}
	for name := range s.links {
		if index, up := s.Forwarder.Interface(name); up && index != 0 && s.config.LLDP.Enabled {
			c.Ports[name] = index
		}
	}
	return c
}

// discover finds the physical link connection pair (draft-jin section 3).
func (l *link) discover(now time.Time) {
	p, problem := l.findPeer(now)
	if problem == l.problem && slices.Equal(p.Systems, l.peer.Systems) && slices.Equal(p.Port, l.peer.Port) {
		return
	}
	l.peer, l.problem = p, problem
	l.savePeer()
	if problem == "" {
		l.log.Info("the other end of a border link is known",
			"system-id", p.Systems[0], "port-id", lldp.ID{Value: string(p.Port)})
	} else {
		l.log.Warn("the other end of a border link is not known", "cause", problem)
	}
	l.vlans.SetPaired(problem == "")
	l.rematch()
	l.service.Changed(l.Interface, "")
}

func (l *link) findPeer(now time.Time) (p peer, problem string) {
	s := l.service
	neighbors, _ := s.agent.Port(l.Interface)
	if len(neighbors) > 0 || !now.Before(l.rememberedUntil) {
		l.remembered, l.rememberedUntil = peer{}, time.Time{}
	}
	us := lldp.Config{Address: s.config.SystemID}.Chassis()
	switch _, up := s.Forwarder.Interface(l.Interface); {
	case !up:
		return p, interfaceDown
	case l.Peer != Endpoint{}:
		return peer{[]netip.Addr{l.Peer.System}, []byte(l.Peer.Port)}, ""
	case l.remembered.Systems != nil:
		return l.remembered, ""
	case len(neighbors) == 0:
		return p, noNeighbor
	case slices.ContainsFunc(neighbors, func(n lldp.Neighbor) bool { return n.Chassis == us }):
		return p, looped
	case len(neighbors) > 1:
		return p, severalNeighbors
	case len(neighbors[0].Addresses) == 0:
		return p, noAddress
	}
	for _, a := range neighbors[0].Addresses {
		p.Systems = append(p.Systems, a.Address)
	}
	p.Port = []byte(neighbors[0].Port.Value)
	return p, ""
}
