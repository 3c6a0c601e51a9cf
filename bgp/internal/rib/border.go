package rib

import (
	"net/netip"
	"slices"

	"vtpe/bgp/wire"
)

// A Border holds the VPN routes of the session over one link to another AS. Like [CETables], it
// is apart from the tables that all other peers share: what the neighbor says is only kept here,
// and what it hears is what the link's owner originates.
type Border struct {
	Link string
	// Session is nil unless one is established.
	Session BorderSession
	// Changed is called when that changes, and at each End-of-RIB in either direction.
	Changed func()
	// Refused is given the data of a NOTIFICATION by which the neighbor refuses a VLAN, before the
	// session ends.
	Refused func(data []byte)
	// RefreshRequested is called at a ROUTE-REFRESH from the neighbor.
	RefreshRequested func()

	tables tableSet
}

// BorderSession is what a link's owner may ask of its session.
type BorderSession interface {
	// WinsCollision reports whether we would win a connection collision.
	WinsCollision() bool
	// EndOfRIBReceived reports whether every family's End-of-RIB has come.
	EndOfRIBReceived() bool
	// EndOfRIBSent reports whether ours have all gone out.
	EndOfRIBSent() bool
	// Refuse ends the session, with both ends keeping its routes for the next.
	Refuse(data []byte)
	// Reset ends it with neither keeping them.
	Reset()
	// RequestRefresh sends ROUTE-REFRESH.
	RequestRefresh()
}

// Table returns the table of VPNv4 or VPNv6.
func (b *Border) Table(f wire.Family) *Table[wire.VPNKey] { return tableIn[wire.VPNKey](&b.tables, f) }

// Border returns the tables of a link, or nil.
func (r *RIB) Border(link string) *Border { return r.borders[link] }

// SetBorders names the border links.
func (r *RIB) SetBorders(links []string) {
	before := r.borders
	r.borders = make(map[string]*Border, len(links))
	for _, link := range links {
		b := before[link]
		if b == nil {
			b = &Border{Link: link}
			for _, f := range []wire.Family{wire.VPNv4, wire.VPNv6} {
				t := newTable(r, familyOf(f), wire.ParseVPN)
				t.rules = borderRules{}
				b.tables.add(f, t)
			}
			b.ClearCallbacks()
		}
		r.borders[link] = b
	}
}

// ClearCallbacks stops the calls to the link's owner.
func (b *Border) ClearCallbacks() {
	b.Changed, b.Refused, b.RefreshRequested = func() {}, func([]byte) {}, func() {}
}

// CheckBorders sets the check of the interconnect attribute's value. A route that fails it is
// treated as withdrawn (RFC 7606).
func (r *RIB) CheckBorders(check func(value []byte) error) { r.checkBorder = check }

func (p *Peer) checkBorder(a *wire.Attributes) error {
	if p.Border == nil || p.rib.checkBorder == nil {
		return nil
	}
	if whole, value := a.Transitive(p.peering.Recognized); whole != nil {
		return p.rib.checkBorder(value)
	}
	return nil
}

// Border returns the link that the routes came over, or "".
func (s *AttrSet) Border() string {
	if s.Local() || s.from.peer.Border == nil {
		return ""
	}
	return s.from.peer.Border.Link
}

type borderRules struct{ plainRules[wire.VPNKey] }

func (borderRules) known(key wire.VPNKey) bool { return !key.Prefix.Martian() }

func (borderRules) prefix(key wire.VPNKey) netip.Prefix { return key.Prefix.IP() }

// Recognized returns the type code that is configured for the session: on a border link, that of
// the interconnect attribute.
func (p *Peer) Recognized() uint8 { return p.peering.Recognized }

// EndOfRIBSent reports whether the peer has been sent every family's End-of-RIB.
func (p *Peer) EndOfRIBSent() bool {
	return !slices.ContainsFunc(p.adjRIBs, func(a *adjRIB) bool { return a.waiting || a.dumping })
}
