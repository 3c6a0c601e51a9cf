package rib

import (
	"vtpe/bgp/wire"
)

// Customers are the tables of the sessions in one VRF. What a customer's router
// says is only kept here. What it hears is what the VRF's owner originates.
type Customers struct{ tables tableSet }

// Table returns the table of IPv4 or IPv6.
func (c *Customers) Table(f wire.Family) *Table[wire.Prefix] {
	return tableIn[wire.Prefix](&c.tables, f)
}

// Customers returns the tables of a VRF, or nil if it has no neighbors.
func (r *RIB) Customers(vrf string) *Customers { return r.customers[vrf] }

// SetVRFs names the VRFs that have neighbors. The peers of any other must have left.
func (r *RIB) SetVRFs(names []string) {
	before := r.customers
	r.customers = make(map[string]*Customers, len(names))
	for _, name := range names {
		if r.customers[name] = before[name]; before[name] == nil {
			r.customers[name] = &Customers{r.newTableSet(true)}
		}
	}
}
