package problems

import (
	"fmt"
	"net/netip"
	"slices"

	"github.com/vishvananda/netlink/nl"
	"golang.org/x/sys/unix"

	"vtpe/fib/internal/rtnl"
	"vtpe/fib/internal/underlay"
)

// readAddresses returns the addresses that are not ours, by the index of their link.
func readAddresses() (map[int][]netip.Prefix, error) {
	const ifaProto = 11
	byLink := map[int][]netip.Prefix{}
	err := rtnl.Dump(unix.RTM_GETADDR, func(message []byte) bool {
		header, attrs := nl.DeserializeIfAddrmsg(message), attributes(message[unix.SizeofIfAddrmsg:])
		own := attrs.get(unix.IFA_LOCAL)
		if own == nil {
			own = attrs.get(unix.IFA_ADDRESS)
		}
		ip, ok := netip.AddrFromSlice(own)
		if ok && !slices.Equal(attrs.get(ifaProto), []byte{rtnl.Protocol}) {
			byLink[int(header.Index)] = append(byLink[int(header.Index)], netip.PrefixFrom(ip, int(header.Prefixlen)))
		}
		return true
	}, nl.NewIfAddrmsg(unix.AF_UNSPEC))
	return byLink, err
}

func inspectAddresses(s *survey) error {
	addresses, err := rtnl.RetryDump(readAddresses)
	if err != nil {
		return err
	}
	for _, u := range s.present() {
		if u.role == portRole {
			s.inspectPortAddresses(u, addresses[u.link.index])
		}
	}
	if len(s.VRFs) == 0 || len(s.CoreInterfaces) == 0 || !s.Source.IsValid() || s.Encapsulation == underlay.MPLS {
		return nil
	}
	for _, list := range addresses {
		if slices.ContainsFunc(list, func(a netip.Prefix) bool { return a.Addr() == s.Source }) {
			return nil
		}
	}
	s.report(Problem{
		Kind: "missing-source-address", Subject: s.Source.String(), PEs: s.allPEs(),
		Cause:  fmt.Sprintf("no interface of the host has the tunnels' source address %v", s.Source),
		Effect: "tunnels arrive only while the core routes it here anyway, and BGP cannot use it",
		Mend:   fmt.Sprintf("correct /transport/config/source-address, or `ip address add %v dev lo`", s.Source),
	})
	return nil
}

// inspectPortAddresses allows those in the VRF's own subnets, such as VRRP's.
func (s *survey) inspectPortAddresses(u use, addresses []netip.Prefix) {
	for _, a := range addresses {
		ours := slices.ContainsFunc(u.addresses, func(own netip.Prefix) bool { return own.Contains(a.Addr()) })
		if ours || a.Addr().Is6() && a.Addr().IsLinkLocalUnicast() {
			continue
		}
		s.reportOn(u, Problem{
			Kind:   "foreign-address",
			Cause:  fmt.Sprintf("%v has the host's address %v, which is in none of its subnets in the VRF", u, a),
			Effect: "nothing reaches that address by the port, and the host may send its own traffic to the customer",
			Mend:   fmt.Sprintf("move it into the configuration, or `ip address del %v dev %s`", a, u.name),
		})
	}
}
