package lab

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"net/netip"
	"time"

	"github.com/vishvananda/netlink"
)

// FabricDelays are the delays of a fabric's links, the same in each direction.
var FabricDelays = [4]time.Duration{0, 7 * time.Millisecond, 13 * time.Millisecond, 20 * time.Millisecond}

// A Fabric is two nodes with four links between their routers, which choose a
// link by a packet's source and destination addresses alone.
//
//	pe1 ── west ≣≣≣≣ east ── pe2
type Fabric struct {
	Nodes [2]*Node
	// Wires[i] carry frames away from Nodes[i].
	Wires [2][len(FabricDelays)]*Wire
}

// AddFabric adds nodes 1 and 2, joined by a fabric and not by the core.
func (l *Lab) AddFabric() (f *Fabric, err error) {
	f = &Fabric{}
	var routers [2]*Host
	for i, name := range []string{"west", "east"} {
		if routers[i], err = l.addRouter(name); err != nil {
			return nil, err
		}
		if f.Nodes[i], err = l.addNodeAt(routers[i], fmt.Sprint("pe", i+1), uint8(i+1), Veth); err != nil {
			return nil, err
		}
	}
	var hops [2][]*netlink.NexthopInfo
	for k, delay := range FabricDelays {
		name := fmt.Sprint("link", k+1)
		if f.Wires[0][k], f.Wires[1][k], err = l.relay(routers[0], name, routers[1], name); err != nil {
			return nil, err
		}
		west, east := l.underlay.link(uint8(10 + k))
		ends := [2]netip.Prefix{west, east}
		for i, router := range routers {
			f.Wires[i][k].SetDelay(delay)
			f.Wires[i][k].pinToCPU(k)
			hops[i] = append(hops[i], &netlink.NexthopInfo{Gw: ends[1-i].Addr().AsSlice()})
			if err := router.Up(name, ends[i]); err != nil {
				return nil, err
			}
		}
	}
	for i, router := range routers {
		near, far := f.Nodes[i], f.Nodes[1-i]
		atRouter, atNode := l.underlay.link(near.Number())
		err = errors.Join(err,
			router.hashAddressesAlone(),
			near.Route(far.TunnelAddresses(), atRouter.Addr(), near.Address),
			router.Route(near.TunnelAddresses(), atNode.Addr(), netip.Addr{}),
			router.Netlink.RouteAdd(&netlink.Route{Dst: ipNet(hostPrefix(far.Address)), MultiPath: hops[i]}),
			router.Netlink.RouteAdd(&netlink.Route{Dst: ipNet(far.TunnelAddresses()), MultiPath: hops[i]}),
		)
	}
	return f, err
}

func (h *Host) hashAddressesAlone() error {
	const custom, sourceAndDestination = "3", "3"
	// A fixed seed gives the same shares in every run. Linux 6.11 brought it.
	err := h.Sysctl("net/ipv4/fib_multipath_hash_seed", "1")
	if errors.Is(err, fs.ErrNotExist) {
		err = nil
	}
	for _, family := range []string{"ipv4", "ipv6"} {
		err = errors.Join(err,
			h.Sysctl("net/"+family+"/fib_multipath_hash_fields", sourceAndDestination),
			h.Sysctl("net/"+family+"/fib_multipath_hash_policy", custom))
	}
	return err
}

// AwaitTunnelsTo waits until packets of both families, from a site of the first
// node to one of the second, cross in tunnels to the prefix.
func (f *Fabric) AwaitTunnelsTo(ctx context.Context, prefix netip.Prefix, from, to *Site) error {
	for _, w := range f.Wires[0] {
		w.Record()
	}
	for _, family := range Families {
		s, err := from.Stream(to.Addr(family), Shape{})
		if err != nil {
			return err
		}
		there := func(f Frame) bool { return s.Carries(f) && prefix.Contains(f.To) }
		if err := Until(ctx, func() error {
			for _, w := range f.Wires[0] {
				if len(w.Recorded(there)) > 0 {
					return nil
				}
			}
			return errors.Join(s.Send(1), fmt.Errorf("no %s packet crosses in a tunnel to %s", family, prefix))
		}); err != nil {
			return err
		}
	}
	return nil
}

// A Survey is how some flows crossed a fabric.
type Survey struct {
	Flows        [len(FabricDelays)]int // on each link
	Destinations int                    // of their tunnels
	Split        int                    // flows that had more than one destination
	Reordered    int                    // flows with a packet that arrived after a later one
}

// Survey sends a short burst of each flow from the first node's side, and waits
// until all of it has reached the site.
func (f *Fabric) Survey(ctx context.Context, flows Flows, to *Site) (s Survey, err error) {
	for _, w := range f.Wires[0] {
		w.Record()
	}
	if err := flows.Deliver(ctx, to, 3); err != nil {
		return s, err
	}
	ours := map[StreamID]bool{}
	for _, flow := range flows {
		ours[flow.ID] = true
		if to.reordered(flow) {
			s.Reordered++
		}
	}
	first, split, destinations := map[StreamID]netip.Addr{}, map[StreamID]bool{}, map[netip.Addr]bool{}
	for k, w := range f.Wires[0] {
		for _, frame := range w.Recorded(func(f Frame) bool { return ours[f.stream] }) {
			destinations[frame.To] = true
			if was, seen := first[frame.stream]; !seen {
				first[frame.stream] = frame.To
				s.Flows[k]++
			} else if was != frame.To {
				split[frame.stream] = true
			}
		}
	}
	s.Destinations, s.Split = len(destinations), len(split)
	return s, nil
}
