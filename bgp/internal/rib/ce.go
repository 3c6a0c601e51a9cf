package rib

import (
	"net/netip"

	"vtpe/bgp/wire"
)

// CETables are the tables of the sessions in one VRF. What a CE sends
// is only kept here. What it is sent is what the VRF's owner originates.
type CETables struct{ tables tableSet }

// Table returns the table of IPv4 or IPv6.
func (c *CETables) Table(f wire.Family) *Table[wire.Prefix] {
	return tableIn[wire.Prefix](&c.tables, f)
}

// CETables returns the tables of a VRF, or nil if it has no neighbors.
func (r *RIB) CETables(vrf string) *CETables { return r.ceTables[vrf] }

// SetVRFs names the VRFs that have neighbors. The peers of any other must have left.
func (r *RIB) SetVRFs(names []string) {
	before := r.ceTables
	r.ceTables = make(map[string]*CETables, len(names))
	for _, name := range names {
		r.ceTables[name] = before[name]
		if before[name] == nil {
			r.ceTables[name] = &CETables{r.newTableSet(true)}
		}
	}
}

// parseNextHop is wire.ParseNextHop, with what depends on a CE's session.
func (a *adjRIB) parseNextHop(b []byte) (netip.Addr, error) {
	f, p := a.family, a.peer
	if f == wire.IPv4 && len(b) > 4 && p.TakesIPv6NextHops {
		f = wire.IPv6 // which has the same forms (RFC 8950 section 3)
	}
	// Such a CE's global address need not be on any subnet of the VRF.
	if f == wire.IPv6 && len(b) == 32 && p.Address.Zone() != "" {
		if second := netip.AddrFrom16([16]byte(b[16:])); second.IsLinkLocalUnicast() {
			return second, nil
		}
	}
	return wire.ParseNextHop(f, b)
}
