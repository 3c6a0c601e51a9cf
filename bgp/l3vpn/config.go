package l3vpn

import (
	"fmt"
	"net/netip"
	"slices"
	"time"

	"vtpe/bgp/wire"
	"vtpe/internal/policy"
)

// MaxTargets is the most route targets that a VRF may import, or export. They
// must fit into one UPDATE, with room for what routers along the way will add.
const MaxTargets = 400

// VRF is the configuration of one VRF.
type VRF struct {
	Name string
	RD   wire.RD
	// Standalone says that the VRF has no RD, targets or labels. It only routes
	// among its own ports.
	Standalone     bool
	Import, Export []wire.RouteTarget
	// ImportPolicy applies to the VPN routes that have an import target, and
	// ExportPolicy to the VRF's own routes on their way to becoming VPN routes. It sees them
	// with the Export targets, and may change those.
	ImportPolicy, ExportPolicy *policy.Chain
	Aggregates                 Aggregates
	Labels                     LabelMode
	Multipath                  Multipath
	Distances                  Distances
	// FixedLabel, if not zero, is the label that the VRF wants for itself.
	FixedLabel uint32
	// WaitForLabel keeps a remote VRF's routes out until its VT label has come.
	WaitForLabel bool
	// Marking has package vt offer a pair of labels for each tunnel.
	Marking bool
	// Retention is how long package vt keeps a tunnel that a failure has taken.
	Retention time.Duration
}

// LabelMode is how a VRF's routes share VPN labels.
type LabelMode uint8

// The modes. In each, the label of a route with no gateway asks for a lookup.
const (
	PerInstance LabelMode = iota
	PerNextHop
	PerPrefix
)

// Multipath configures ECMP: how many equally good routes may share a prefix, from CEs
// (Customers) and from PEs. Zero is one.
type Multipath struct {
	Customers, PEs int
	// AnyAS lets them come from different neighboring ASes.
	AnyAS bool
}

// Transport is how other PEs are told to reach this one.
type Transport struct {
	// Source is the next hop of our routes. Without one they stay on this PE.
	Source        netip.Addr
	Encapsulation wire.Encapsulations
	Prefixes      []TunnelPrefix
	CodePoints    wire.CodePoints // zero for the defaults
}

// TunnelPrefix is a tunnel address prefix to announce (draft-xu).
type TunnelPrefix struct {
	Prefix               netip.Prefix
	Community, EncapSAFI bool
	Destinations         []netip.Prefix // none for all that no other prefix names
}

func validate(vrfs []VRF) error {
	names, rds := map[string]bool{}, map[wire.RD]string{}
	for _, v := range vrfs {
		if names[v.Name] {
			return fmt.Errorf("vrf %q is given twice", v.Name)
		}
		names[v.Name] = true
		switch other, taken := rds[v.RD]; {
		case v.Standalone && len(v.Import)+len(v.Export) > 0:
			return fmt.Errorf("vrf %q has route targets, but no route distinguisher", v.Name)
		case v.Standalone:
			continue
		case taken:
			return fmt.Errorf("vrf %q: route-distinguisher %v belongs to vrf %q: give each its own",
				v.Name, v.RD, other)
		}
		if n := max(len(v.Import), len(v.Export)); n > MaxTargets {
			return fmt.Errorf("vrf %q: %d route targets: at most %d fit into an UPDATE", v.Name, n, MaxTargets)
		}
		rds[v.RD] = v.Name
	}
	return nil
}

func sorted(targets []wire.RouteTarget) []wire.RouteTarget {
	return slices.Compact(slices.Sorted(slices.Values(targets)))
}
