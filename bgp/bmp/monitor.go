package bmp

import (
	"cmp"
	"hash/fnv"
	"time"

	gobmp "github.com/osrg/gobgp/v3/pkg/packet/bmp"

	"vtpe/bgp/internal/rib"
	"vtpe/bgp/wire"
)

// The families that are monitored. Stations cannot read the VT family, and have no use for the others.
var (
	vpnFamilies = []wire.Family{wire.VPNv4, wire.VPNv6}
	vrfFamilies = []wire.Family{wire.IPv4, wire.IPv6}
)

func familiesIn(vrf string) []wire.Family {
	if vrf == "" {
		return vpnFamilies
	}
	return vrfFamilies
}

// monitoredPeer is what a per-peer header names: a BGP session, or a Loc-RIB.
type monitoredPeer struct {
	header peerHeader
	up     peerUp
	tables []*table
	gauges func() []gauge
}

func (s *monitoredPeer) appendStatistics(b []byte) []byte {
	return s.header.appendStatistics(b, time.Now(), s.gauges()...)
}

// reconcile applies an edit. A peer whose header has changed goes down and comes up again.
func (f *routerFeed) reconcile() {
	for c := range f.rib.Sessions() {
		f.reconcilePeer(c)
	}
	if f.station.Views&LocRIB == 0 {
		return
	}
	for name, s := range f.locRIBs {
		if h, ok := f.exporter.locRIBHeader(name); !ok || h != s.header {
			f.drop(s, s.header.appendDown(nil, time.Now(), downWithTLVs, appendTableName(nil, s.up.table)))
			delete(f.locRIBs, name)
		}
	}
	for name := range f.exporter.instances {
		if h, ok := f.exporter.locRIBHeader(name); ok && f.locRIBs[name] == nil {
			f.locRIBs[name] = f.openLocRIB(name, h)
		}
	}
}

func (f *routerFeed) reconcilePeer(c *rib.SessionRecord) {
	in, known := f.exporter.instances[c.Peer.VRF]
	h := peerHeader{kind: in.kind, rd: in.rd, address: c.Peer.Address, as: c.Peer.AS, id: c.Peer.ID}
	wanted := known && c.Ended.IsZero() && f.station.Views != 0
	if s := f.peers[c]; s != nil && (!wanted || h != s.header) {
		f.drop(s, s.header.down(c))
		delete(f.peers, c)
	}
	if wanted && f.peers[c] == nil {
		f.peers[c] = f.openPeer(c, h)
	}
}

func (h peerHeader) down(c *rib.SessionRecord) []byte {
	switch {
	case c.Ended.IsZero():
		return h.appendDown(nil, time.Now(), gobmp.BMP_PEER_DOWN_REASON_PEER_DE_CONFIGURED, nil)
	case c.Notification == nil:
		return h.appendDown(nil, c.Ended, gobmp.BMP_PEER_DOWN_REASON_REMOTE_NO_NOTIFICATION, nil)
	case c.ByPeer:
		data := c.Notification.Append(nil)
		return h.appendDown(nil, c.Ended, gobmp.BMP_PEER_DOWN_REASON_REMOTE_BGP_NOTIFICATION, data)
	}
	return h.appendDown(nil, c.Ended, gobmp.BMP_PEER_DOWN_REASON_LOCAL_BGP_NOTIFICATION, c.Notification.Append(nil))
}

func (f *routerFeed) newMonitoredPeer(h peerHeader, up peerUp) *monitoredPeer {
	s := &monitoredPeer{header: h, up: up}
	f.needPeerUp[s] = struct{}{}
	f.wake()
	return s
}

func addTable[K rib.Key](
	f *routerFeed, s *monitoredPeer, view rib.View[K, rib.Route], family wire.Family, flags uint8, p wire.Peering,
) {
	place := new(table)
	s.tables = append(s.tables, place)
	f.open(place, func(wake func()) table { return newRouteTable(view, framing{s.header, flags, family, p}, wake) })
}

var internal = wire.Peering{AS4: true}

func (f *routerFeed) openPeer(c *rib.SessionRecord, h peerHeader) *monitoredPeer {
	p := c.Peer
	s := f.newMonitoredPeer(h, peerUp{
		at: c.Began, local: c.Local, remotePort: c.Remote.Port(),
		sent: c.Sent, received: c.Received, table: p.VRF,
	})
	for _, family := range familiesIn(p.VRF) {
		switch _, negotiated := p.Families[family]; {
		case !negotiated:
		case p.Border != nil:
			addPeerTables(f, s, p, family, p.Border.Table(family))
		case p.VRF == "":
			addPeerTables(f, s, p, family, f.rib.VPN(family))
		default:
			addPeerTables(f, s, p, family, f.rib.CETables(p.VRF).Table(family))
		}
	}
	s.gauges = func() []gauge {
		in := gauge{total: gobmp.BMP_STAT_TYPE_ADJ_RIB_IN, perFamily: gobmp.BMP_STAT_TYPE_PER_AFI_SAFI_ADJ_RIB_IN}
		out := gauge{
			total:     gobmp.BMP_STAT_TYPE_ADJ_RIB_OUT_POST_POLICY,
			perFamily: gobmp.BMP_STAT_TYPE_PER_AFI_SAFI_ADJ_RIB_OUT_POST_POLICY,
		}
		for _, family := range familiesIn(p.VRF) {
			if counts, ok := p.Counts(family); ok {
				in.routes = append(in.routes, familyCount{family.Code(0), counts.Received})
				out.routes = append(out.routes, familyCount{family.Code(0), counts.Sent})
			}
		}
		return []gauge{in, out}
	}
	return s
}

func addPeerTables[K rib.Key](f *routerFeed, s *monitoredPeer, p *rib.Peer, family wire.Family, t *rib.Table[K]) {
	var asOnWire uint8 // the flags of attributes that are the very bytes of the session
	if !p.AS4 {
		asOnWire = gobmp.BMP_PEER_FLAG_TWO_AS
	}
	if f.station.Views&PrePolicy != 0 {
		addTable(f, s, t.AdjRIBIn(p, false), family, asOnWire, wire.Peering{})
	}
	if f.station.Views&PostPolicy != 0 {
		addTable(f, s, t.AdjRIBIn(p, true), family, gobmp.BMP_PEER_FLAG_POST_POLICY, internal)
	}
	if f.station.Views&AdjRIBOut != 0 {
		flags := asOnWire | gobmp.BMP_PEER_FLAG_POST_POLICY | gobmp.BMP_PEER_FLAG_ADJ_RIB_TYP
		addTable(f, s, t.AdjRIBOut(p), family, flags, wire.Peering{})
	}
}

// openLocRIB makes up a peer, as RFC 9069 section 5 describes.
func (f *routerFeed) openLocRIB(vrf string, h peerHeader) *monitoredPeer {
	families := familiesIn(vrf)
	open := wire.Open{
		AS: h.as, ID: h.id, AS4: true,
		Families: []wire.Code{families[0].Code(0), families[1].Code(0)}, IPv6NextHops: []wire.Code{families[0].Code(0)},
	}.Append(nil)
	s := f.newMonitoredPeer(h, peerUp{at: time.Now(), sent: open, received: open, table: cmp.Or(vrf, globalInstance)})
	for _, family := range families {
		if vrf == "" {
			addTable(f, s, f.rib.VPN(family).LocRIB(), family, 0, internal)
		} else {
			addTable(f, s, f.exporter.vpn.Chosen(f.rib, vrf, family), family, 0, internal)
		}
	}
	s.gauges = func() []gauge {
		g := gauge{total: gobmp.BMP_STAT_TYPE_LOC_RIB, perFamily: gobmp.BMP_STAT_TYPE_PER_AFI_SAFI_LOC_RIB}
		for i, family := range families {
			g.routes = append(g.routes, familyCount{family.Code(0), (*s.tables[i]).size()})
		}
		return []gauge{g}
	}
	return s
}

// instance is how a per-peer header names a network instance.
type instance struct {
	kind uint8
	rd   wire.RD
}

// localInstance makes up the distinguisher of a VRF that has no RD. Its type is that of no RD.
func localInstance(name string) instance {
	h := fnv.New64a()
	h.Write([]byte(name))
	return instance{gobmp.BMP_PEER_TYPE_LOCAL, wire.RD(h.Sum64() | 0xffff<<48)}
}

func (e *Exporter) locRIBHeader(vrf string) (_ peerHeader, ok bool) {
	in, ok := e.instances[vrf]
	id := cmp.Or(e.routerIDs[vrf], e.routerID) // RFC 9069 section 5.1
	return peerHeader{kind: gobmp.BMP_PEER_TYPE_LOCAL_RIB, rd: in.rd, as: e.as, id: id}, ok && e.as != 0
}
