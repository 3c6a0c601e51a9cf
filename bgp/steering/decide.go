package steering

import (
	"fmt"
	"net/netip"
	"slices"
	"strings"

	"vtpe/bgp/bmp"
	"vtpe/bgp/wire"
)

// Policy sends the traffic for a prefix out by one exit.
type Policy struct {
	Name    string
	Prefix  netip.Prefix
	Targets []wire.RouteTarget

	// The exit is a route or a next hop in a VRF of the egress PE.
	Egress netip.Addr
	Exit   bmp.Mapping

	// Routers are the BGP neighbors that get the route. With AtEgress, which is
	// the draft's option 1, the egress PE is one of them without being listed.
	Routers  []netip.Addr
	AtEgress bool
}

// recipients returns who is to get the route, in order.
func (p Policy) recipients() []netip.Addr {
	all := slices.Clone(p.Routers)
	if p.AtEgress {
		all = append(all, p.Egress)
	}
	slices.SortFunc(all, netip.Addr.Compare)
	return slices.Compact(all)
}

// Labels are the labels that routers have reported. A [bmp.Collector] is one.
type Labels interface {
	Label(router netip.Addr, m bmp.Mapping) (label uint32, connected bool)
}

// State is what has become of a policy.
type State struct {
	Name string
	// Label is zero if it is not known, or its PE is down. Then there is no route.
	Label uint32
	// Active is whether any router is being sent the route.
	Active bool
	// Reason is what keeps the policy from its full effect, if anything does.
	Reason string
}

// decide works out a policy's state from the labels, from whether the BGP session with its
// egress PE is down, and from which routers can be sent a route for its prefix.
func decide(p Policy, labels Labels, egressDown bool, reachable func(router netip.Addr) bool) State {
	label, connected := labels.Label(p.Egress, p.Exit)
	s := State{Name: p.Name, Label: label}
	switch {
	case !connected:
		s.Reason = fmt.Sprintf("no BMP session from %s", p.Egress)
		return s
	case label == 0:
		s.Reason = fmt.Sprintf("%s reports no label for %s", p.Egress, p.Exit)
		return s
	case egressDown: // BMP takes longer to notice a dead PE
		return State{Name: p.Name, Reason: fmt.Sprintf("the BGP session with %s is down", p.Egress)}
	}
	var missing []string
	for _, router := range p.recipients() {
		if reachable(router) {
			s.Active = true
		} else {
			missing = append(missing, router.String())
		}
	}
	if len(missing) > 0 {
		family := wire.PrefixFrom(p.Prefix).Family()
		s.Reason = fmt.Sprintf("no internal BGP session for %s with %s", family, strings.Join(missing, ", "))
	}
	return s
}
