package host

import (
	"bytes"
	"crypto/sha256"
	"encoding/base32"
	"errors"
	"fmt"
	"net"
	"net/netip"
	"slices"
	"strings"

	"github.com/vishvananda/netlink"
	"golang.org/x/sys/unix"

	"vtpe/fib/internal/links"
	"vtpe/fib/internal/rtnl"
)

// A VRF with loopback addresses or multihop sources has a link of its own, which has those addresses, and to
// which their sockets are bound (fib/bpf/vrflink.h). It is one end of a veth pair, since that is the one kind of
// device that every host must have. The other end only gives it a carrier.
const (
	vrfLinkPrefix = "vtpe-"
	vrfPeerPrefix = "vtpe_"
)

var vrfLinkMAC = []byte{0x02, 'v', 't', 'p', 'e', 1}

// vrfLinkName goes by the VRF's name and not its table, so that no link or socket ever passes to another VRF.
func vrfLinkName(vrf string) string {
	sum := sha256.Sum256([]byte(vrf))
	hash := strings.ToLower(base32.StdEncoding.EncodeToString(sum[:]))
	return (vrfLinkPrefix + hash)[:unix.IFNAMSIZ-1]
}

func isVRFLinkName(name string) bool {
	return len(name) == unix.IFNAMSIZ-1 &&
		(strings.HasPrefix(name, vrfLinkPrefix) || strings.HasPrefix(name, vrfPeerPrefix))
}

// linkAddresses returns the addresses of a VRF's link. Without any it has no link.
func linkAddresses(v VRF) []netip.Addr {
	addresses := slices.Clone(v.MultihopSources)
	for _, loopback := range v.Loopbacks {
		for _, a := range loopback.Addresses {
			addresses = append(addresses, a.Addr())
		}
	}
	slices.SortFunc(addresses, netip.Addr.Compare)
	return slices.Compact(addresses)
}

func (p *plan) addVRFLink(v VRF, table uint32, present links.Snapshot) {
	addresses := linkAddresses(v)
	if len(addresses) == 0 {
		return
	}
	l, _ := present.ID(vrfLinkName(v.Name))
	p.add(l.Index, vrfLink(l.Name))
	if !present[l.Name].Up {
		return
	}
	p.add(l.Index, portEntry{index: l.Index, table: table}, vrfLinkPrograms{l})
	// A firewall may clear the mark, on the way in or out. IPv4 needs no route out, and IPv6 no rule in.
	p.add(l.Index, rule{family: unix.AF_INET, priority: 1, table: table, iif: l.Name})
	p.add(0, reversePathFilter{l})
	if slices.ContainsFunc(addresses, netip.Addr.Is6) {
		p.add(l.Index, rule{family: unix.AF_INET6, priority: 1, table: table, oif: l.Name})
		// It comes after the table's last route, so only a socket that is bound to the link finds it.
		all := netip.PrefixFrom(netip.IPv6Unspecified(), 0)
		key := rtnl.RouteKey{Table: table, Prefix: all, Metric: rtnl.MetricLast + 1}
		p.add(0, route{RouteKey: key, kind: unix.RTN_UNICAST, hops: []nexthop{{link: l.Index}}})
	}
	for _, a := range addresses {
		p.add(l.Index, address{ID: l, prefix: hostPrefix(a)})
		p.add(l.Index, linkAddressEntry{addressEntry{table, a}, l.Index})
	}
	for _, loopback := range v.Loopbacks {
		for _, a := range loopback.Addresses {
			key := rtnl.RouteKey{Table: table, Prefix: a, Metric: rtnl.MetricOwn}
			p.add(0, route{RouteKey: key, kind: unix.RTN_LOCAL, hops: []nexthop{{link: l.Index}}})
		}
	}
}

// vrfLink is the pair, by the name of our end.
type vrfLink string

func (v vrfLink) key() any       { return v }
func (v vrfLink) String() string { return fmt.Sprintf("the VRF's link %q", string(v)) }

func isVRFLink(l netlink.Link) bool {
	return l.Type() == "veth" && bytes.Equal(l.Attrs().HardwareAddr, vrfLinkMAC)
}

func (v vrfLink) add(k *kernel) error {
	name, peerName := string(v), vrfPeerPrefix+strings.TrimPrefix(string(v), vrfLinkPrefix)
	l, err := rtnl.FindLink(name)
	if err != nil {
		return err
	}
	if l == nil {
		attrs := netlink.NewLinkAttrs()
		// Its MTU bounds the sockets' segments, which must fit whichever port they leave by.
		attrs.Name, attrs.HardwareAddr, attrs.MTU = name, vrfLinkMAC, rtnl.MinIPv6MTU
		pair := netlink.NewVeth(attrs)
		pair.PeerName, l = peerName, pair
		if err := netlink.LinkAdd(pair); err != nil {
			return err
		}
	}
	if !isVRFLink(l) {
		return errors.New("the host has an interface of that name")
	}
	peer, err := netlink.LinkByName(peerName)
	if err != nil {
		return err
	}
	for _, s := range []sysctl{
		{"ipv4/conf/" + name + "/accept_local", "1"},
		{"ipv4/conf/" + name + "/src_valid_mark", "1"},
		{"ipv6/conf/" + name + "/addr_gen_mode", "1"},
		{"ipv6/conf/" + name + "/disable_ipv6", "0"},
		{"ipv6/conf/" + peerName + "/disable_ipv6", "1"},
	} {
		if err := rtnl.WriteSysctl(s.path, s.value); err != nil {
			return err
		}
	}
	if l.Attrs().Flags&peer.Attrs().Flags&net.FlagUp != 0 {
		return nil
	}
	if err := errors.Join(netlink.LinkSetARPOff(l), netlink.LinkSetUp(peer), netlink.LinkSetUp(l)); err != nil {
		return err
	}
	k.raised = append(k.raised, name)
	return nil
}

func (v vrfLink) remove(*kernel) error {
	l, err := rtnl.FindLink(string(v))
	if l == nil || !isVRFLink(l) {
		return err
	}
	return netlink.LinkDel(l)
}

func ourVRFLinks(all []netlink.Link) (objects []object) {
	for _, l := range all {
		if isVRFLink(l) {
			objects = append(objects, vrfLink(l.Attrs().Name))
		}
	}
	return objects
}

// vrfLinkPrograms are the filters on a VRF's link. They go with the link.
type vrfLinkPrograms struct{ links.ID }

func (v vrfLinkPrograms) key() any           { return v }
func (v vrfLinkPrograms) String() string     { return fmt.Sprintf("the datapath on %v", v.ID) }
func (vrfLinkPrograms) remove(*kernel) error { return nil }

func (v vrfLinkPrograms) changed(*kernel) bool {
	return ourFilter(v.Index, ingress) == nil || ourFilter(v.Index, egress) == nil
}

func (v vrfLinkPrograms) add(k *kernel) error {
	return errors.Join(
		ignoreExists(netlink.QdiscAdd(clsactOf(v.Index))),
		attach(v.Index, ingress, k.datapath.FromVrfLink),
		attach(v.Index, egress, k.datapath.ToVrfLink),
	)
}

// reversePathFilter is a VRF link's rp_filter. The way back from that link is by a port, so it must not be strict,
// and the kernel takes the higher of it and conf/all. Off is best, since a loose check needs the packet's mark.
type reversePathFilter struct{ links.ID }

func (r reversePathFilter) key() any           { return r }
func (r reversePathFilter) String() string     { return r.wanted().String() }
func (reversePathFilter) remove(*kernel) error { return nil }

func (r reversePathFilter) wanted() sysctl {
	const off, loose = "0", "2"
	s := sysctl{"ipv4/conf/" + r.Name + "/rp_filter", off}
	if (sysctl{"ipv4/conf/all/rp_filter", off}).changed(nil) {
		s.value = loose
	}
	return s
}

func (r reversePathFilter) changed(k *kernel) bool { return r.wanted().changed(k) }

func (r reversePathFilter) add(*kernel) error {
	s := r.wanted()
	return rtnl.WriteSysctl(s.path, s.value)
}

// linkAddressEntry has the datapath take TCP for an address to the VRF's link.
type linkAddressEntry struct {
	addressEntry
	link int
}

func (a linkAddressEntry) key() any { return linkAddressEntry{addressEntry: a.addressEntry} }

func (a linkAddressEntry) add(k *kernel) error {
	return k.datapath.LinkAddresses.Put(a.mapKey(), uint32(a.link))
}

func (a linkAddressEntry) remove(k *kernel) error { return k.datapath.LinkAddresses.Delete(a.mapKey()) }

// addLinkState adds what a VRF has while its link is up.
func (s *VRFState) addLinkState(v VRF, present links.Snapshot) {
	addresses := linkAddresses(v)
	if len(addresses) == 0 {
		return
	}
	l := present[vrfLinkName(v.Name)]
	if !l.Up {
		return
	}
	s.Link = PortState{Name: vrfLinkName(v.Name), Index: l.Index}
	for _, loopback := range v.Loopbacks {
		s.Link.Addresses = append(s.Link.Addresses, loopback.Addresses...)
		for _, a := range loopback.Addresses {
			s.Routes = append(s.Routes, LocalRoute{Prefix: a, Hops: []links.Hop{{Port: loopback.Name}}})
		}
	}
	for _, port := range s.Ports {
		for _, a := range port.Addresses {
			if slices.Contains(v.MultihopSources, a.Addr()) {
				s.Link.Addresses = append(s.Link.Addresses, a)
			}
		}
	}
}
